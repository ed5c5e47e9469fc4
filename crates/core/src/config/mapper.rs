//! The `mapper` section.

settings! {
    /// Occupancy mapping.
    MapperConfig {
        /// Cell size when no map is given (m).
        resolution: f64 = 0.05, in 0.01..=1.0;
    }
}
