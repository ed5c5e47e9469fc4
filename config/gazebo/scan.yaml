# Laid over the file of a robot with a 2D lidar in Gazebo Harmonic, whose drives take a Twist and obey it at once.
/**:
  ros__parameters:
    robot:
      command: twist
      command_delay: 0.01
      motor_lag: 0.0
    ros:
      lidar: scan
