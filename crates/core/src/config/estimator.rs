//! The `estimator` section.

settings! {
    /// The ICR filter.
    EstimatorConfig {
        /// Whether to learn the slip while driving; if not, robot.icr is used as it stands.
        enabled: bool = true;
        /// How quickly the estimate follows a change of ground or load. Lower is steadier.
        agility: f64 = 1.0, in 0.0..=10.0;
    }
}
