//! The `estimator` section.

settings! {
    /// The ICR filter.
    EstimatorConfig {
        /// Whether to learn the slip while driving; if not, robot.icr is used as it stands.
        enabled: bool = true;
    }
}
