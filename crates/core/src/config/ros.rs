//! The `ros` section.

settings! {
    /// Frames, joints and other wiring on ROS.
    RosConfig {
        /// The body's frame.
        base_frame: String = "base_link".into();
    }
}
