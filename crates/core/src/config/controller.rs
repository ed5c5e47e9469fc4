//! The `controller` section.

settings! {
    /// Tracking and the safety stop.
    ControllerConfig {
        /// Commands a second (Hz).
        rate: f64 = 50.0, in 5.0..=200.0;
    }
}
