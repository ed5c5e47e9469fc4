# A slow tracked robot with a 16-ring lidar, driven by track speeds.
/**:
  ros__parameters:
    robot:
      footprint: "[[0.33, 0.25], [-0.33, 0.25], [-0.33, -0.25], [0.33, -0.25]]"
      height: 0.45
      max_speed: 0.5
      max_yaw_rate: 1.0
      max_acceleration: 0.5
      max_yaw_acceleration: 1.2
      max_wheel_speed: 0.5
      wheel_radius: 0.07
      track: 0.42
      command: wheels
      icr:
        x: 0.05
        y_left: 0.30
        y_right: -0.30
    planner:
      prefer_forwards: true
    simulator:
      icr:
        x: 0.12
        y_left: 0.36
        y_right: -0.32
      traction: 0.95
      lidar:
        rings: 16
        beams: 450
        range_min: 0.2
        range_max: 40.0
        z: 0.40
