//! The `odometry` section.

settings! {
    /// Odometry and localisation.
    OdometryConfig {
        /// Lidar points further away are ignored (m).
        max_range: f64 = 50.0, in 1.0..=500.0;
    }
}
