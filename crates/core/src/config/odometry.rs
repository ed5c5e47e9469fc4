//! The `odometry` section.

settings! {
    /// Odometry and localisation.
    OdometryConfig {
        /// Lidar points further away are ignored, and the map of earlier scans reaches this far (m).
        max_range: f64 = 50.0, in 1.0..=500.0;
        /// Standard deviation of a lidar range (m).
        range_noise: f64 = 0.015, in 0.001..=0.5;
        /// Noise density of the gyro, vibration included (rad/s/√Hz).
        gyro_noise: f64 = 0.002, in 0.00001..=1.0;
        /// Noise density of the accelerometer, vibration included (m/s²/√Hz).
        accelerometer_noise: f64 = 0.04, in 0.0001..=10.0;
        /// Passing error of the wheels, as a share of their speed.
        wheel_slip: f64 = 0.08, in 0.001..=10.0;
    }
}
