# A four-wheeled skid-steer robot with a 16-ring lidar, driven by Twist.
/**:
  ros__parameters:
    robot:
      footprint: "[[0.28, 0.24], [-0.28, 0.24], [-0.28, -0.24], [0.28, -0.24]]"
      height: 0.45
      max_speed: 2.0
      max_reverse_speed: 1.0
      max_yaw_rate: 2.0
      max_acceleration: 1.5
      max_yaw_acceleration: 3.0
      wheel_radius: 0.09
      track: 0.40
      icr:
        x: 0.0
        y_left: 0.28
        y_right: -0.28
    simulator:
      icr:
        x: 0.04
        y_left: 0.33
        y_right: -0.31
      traction: 0.97
      lidar:
        rings: 16
        beams: 450
        range_min: 0.2
        range_max: 40.0
        z: 0.40
