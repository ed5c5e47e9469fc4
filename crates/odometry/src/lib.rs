//! LiDAR-inertial odometry and localisation in a map.
