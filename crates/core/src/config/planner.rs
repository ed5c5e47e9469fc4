//! The `planner` section.

settings! {
    /// Search and trajectory optimisation.
    PlannerConfig {
        /// Room kept between body and obstacles, where there is that much (m).
        margin: f64 = 0.08, in 0.0..=2.0;
        /// Cost of a second of travel.
        time_weight: f64 = 50.0, in 0.01..=10000.0;
        /// Cost of squared linear jerk.
        linear_jerk_weight: f64 = 1.0, in 0.001..=1000.0;
        /// Cost of squared yaw jerk.
        yaw_jerk_weight: f64 = 0.33, in 0.001..=1000.0;
        /// How near the robot must pass to a pose that it is to go through (m).
        via_tolerance: f64 = 0.3, in 0.05..=5.0;
    }
}
