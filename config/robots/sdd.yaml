# A round two-wheeled robot with a 2D lidar, driven by Twist.
/**:
  ros__parameters:
    robot:
      radius: 0.22
      height: 0.35
      max_speed: 1.0
      max_yaw_rate: 1.5
      max_acceleration: 1.0
      max_yaw_acceleration: 2.5
      wheel_radius: 0.08
      track: 0.36
    planner:
      prefer_forwards: true
    simulator:
      icr:
        x: 0.0
        y_left: 0.188
        y_right: -0.182
      lidar:
        z: 0.25
