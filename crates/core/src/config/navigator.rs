//! The `navigator` section.

settings! {
    /// Goals, patience and recovery.
    NavigatorConfig {
        /// How near to the goal counts as arrived (m).
        position_tolerance: f64 = 0.05, in 0.015..=5.0;
        /// How near to the goal's heading counts as arrived (rad).
        yaw_tolerance: f64 = 0.05, in 0.01..=3.2;
        /// How long the robot waits and tries to recover without progress before it gives up (s).
        patience: f64 = 20.0, in 0.5..=86400.0;
    }
}
