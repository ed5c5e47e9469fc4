//! The `ros` section.

choice! {
    /// Who provides a transform.
    Provider {
        /// The `odometry` node.
        Own = "own",
        /// A node of the user's.
        External = "external",
    }
}

choice! {
    /// Which topic the lidar is on.
    LidarTopic {
        /// `points` while it speaks, and otherwise `scan`.
        Auto = "auto",
        /// `sensor_msgs/LaserScan` on `scan`.
        Scan = "scan",
        /// `sensor_msgs/PointCloud2` on `points`.
        Points = "points",
    }
}

settings! {
    /// What the `simulator` node runs.
    SimulationConfig {
        /// A map file, or the name of a built-in world. Empty: the default world.
        world: String = String::new();
        /// Where the robot starts, as X,Y,YAW. Empty: the built-in world's start, or the map's origin.
        start: String = String::new();
        /// Seed of the sensors' noise.
        seed: usize = 0;
        /// The most simulated seconds to a real second.
        speed: f64 = 1.0, in 0.01..=1000.0;
        /// Who on clock_ack is waited for however long it takes. Any other is left behind after 1.5 s.
        awaited: Vec<String> = Vec::new();
    }
}

settings! {
    /// Frames, joints and other wiring on ROS. Read at start-up only.
    RosConfig {
        /// The frame of maps, goals and paths.
        map_frame: String = "map".into();
        /// The smooth frame, in which trajectories are tracked.
        odom_frame: String = "odom".into();
        /// The body's frame.
        base_frame: String = "base_link".into();
        /// Which topic the lidar is on: scan, points, or auto for points while it speaks and otherwise scan.
        lidar: LidarTopic = LidarTopic::Auto;
        /// The joints of the left wheels. Empty: those with "left" in their names.
        left_joints: Vec<String> = Vec::new();
        /// The joints of the right wheels. Empty: those with "right" in their names.
        right_joints: Vec<String> = Vec::new();
        /// The joints that wheel_commands drives, in order.
        commanded_joints: Vec<String> = vec!["left".into(), "right".into()];
        /// Who publishes the topic odom and TF odom -> base: own or external.
        odometry: Provider = Provider::Own;
        /// Who publishes TF map -> odom: own or external.
        localization: Provider = Provider::Own;
        /// A map file to navigate in. Empty: none.
        map: String = String::new();
        /// Another node's map topic to navigate in. Empty: none.
        map_topic: String = String::new();
        /// Whether to wait for initialpose with no given map too, rather than start at the origin.
        wait_for_initial_pose: bool = false;
        /// What the `simulator` node runs.
        simulation: SimulationConfig = SimulationConfig::default();
    }
}

impl RosConfig {
    /// Whether the stack is given a map, by file or topic.
    pub fn has_given_map(&self) -> bool {
        !self.map.is_empty() || !self.map_topic.is_empty()
    }
}
