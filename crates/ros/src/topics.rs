//! Every topic's name, type and delivery, stated once for its publisher and its subscribers.

use std::borrow::Cow;
use std::marker::PhantomData;

use ddnav_core::config::RosConfig;
use r2r::QosProfile;
use r2r::action_msgs::msg::GoalStatusArray;
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus};
use r2r::geometry_msgs::msg::{
    PolygonStamped, PoseStamped, PoseWithCovarianceStamped, Twist, TwistStamped, Vector3Stamped,
};
use r2r::nav_msgs::msg::{OccupancyGrid, Odometry, Path};
use r2r::rcl_interfaces::msg::ParameterEvent;
use r2r::rosgraph_msgs::msg::Clock;
use r2r::sensor_msgs::msg::{Imu, JointState, LaserScan, MultiDOFJointState, PointCloud2};
use r2r::std_msgs::msg::{self as std_msg, Empty, Float64MultiArray, Header};
use r2r::tf2_msgs::msg::TFMessage;
use r2r::trajectory_msgs::msg::JointTrajectory;

/// How hard a subscriber tries to get messages. Publishers are always reliable, which suits every subscriber.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Delivery {
    /// Best effort, which suits every publisher.
    Stream,
    /// Best effort, and all that have piled up are taken before the next step.
    Series,
    Reliable,
    /// Reliable, and the last message is kept for late subscribers.
    Latched,
}
use Delivery::{Latched, Reliable, Series, Stream};

/// A topic that carries `T`.
pub(crate) struct Topic<T> {
    pub(crate) name: Cow<'static, str>,
    delivery: Delivery,
    /// How many messages may wait. When more come, the oldest go.
    pub(crate) depth: usize,
    message: PhantomData<T>,
}

impl<T> Topic<T> {
    const fn new(name: &'static str, delivery: Delivery, depth: usize) -> Self {
        Self { name: Cow::Borrowed(name), delivery, depth, message: PhantomData }
    }

    /// The same topic for a subscriber that wants only the newest message.
    pub(crate) fn newest(self) -> Self {
        Self { depth: 1, ..self }
    }

    /// The same topic for a subscriber that must not act on a message from before its time.
    pub(crate) fn news_only(self) -> Self {
        Self { delivery: Stream, ..self }
    }

    pub(crate) fn is_series(&self) -> bool {
        self.delivery == Series && self.depth > 1
    }

    pub(crate) fn publisher_qos(&self) -> QosProfile {
        let qos = QosProfile::default().keep_last(self.depth);
        if self.delivery == Latched { qos.transient_local() } else { qos }
    }

    pub(crate) fn subscriber_qos(&self) -> QosProfile {
        if matches!(self.delivery, Stream | Series) { self.publisher_qos().best_effort() } else { self.publisher_qos() }
    }
}

// The robot.
pub(crate) const SCAN: Topic<LaserScan> = Topic::new("scan", Stream, 1);
pub(crate) const POINTS: Topic<PointCloud2> = Topic::new("points", Stream, 1);
pub(crate) const IMU: Topic<Imu> = Topic::new("imu", Series, 100);
pub(crate) const JOINT_STATES: Topic<JointState> = Topic::new("joint_states", Series, 50);
pub(crate) const TF: Topic<TFMessage> = Topic::new("tf", Stream, 100);
pub(crate) const TF_STATIC: Topic<TFMessage> = Topic::new("tf_static", Latched, 100);
pub(crate) const CMD_VEL: Topic<Twist> = Topic::new("cmd_vel", Stream, 1);
pub(crate) const CMD_VEL_STAMPED: Topic<TwistStamped> = Topic::new("cmd_vel", Stream, 1);
pub(crate) const WHEEL_COMMANDS: Topic<Float64MultiArray> = Topic::new("wheel_commands", Stream, 1);

// The user and RViz.
pub(crate) const GOAL_POSE: Topic<PoseStamped> = Topic::new("goal_pose", Reliable, 1);
pub(crate) const INITIAL_POSE: Topic<PoseWithCovarianceStamped> = Topic::new("initialpose", Reliable, 1);
pub(crate) const AMCL_POSE: Topic<PoseWithCovarianceStamped> = Topic::new("amcl_pose", Latched, 1);
pub(crate) const ESDF: Topic<PointCloud2> = Topic::new("esdf", Reliable, 1);
pub(crate) const LOCAL_PLAN: Topic<Path> = Topic::new("local_plan", Latched, 1);
pub(crate) const FOOTPRINT: Topic<PolygonStamped> = Topic::new("footprint", Latched, 1);
pub(crate) const DIAGNOSTICS: Topic<DiagnosticArray> = Topic::new("/diagnostics", Reliable, 10);

// Between the nodes. What is repeated anyway goes best effort, which saves the acknowledgements.
pub(crate) const ODOM: Topic<Odometry> = Topic::new("odom", Series, 50);
pub(crate) const ROBOT_STATE: Topic<MultiDOFJointState> = Topic::new("robot_state", Series, 50);
pub(crate) const LAST_POSE: Topic<Odometry> = Topic::new("last_pose", Latched, 1);
pub(crate) const LOCAL_MAP: Topic<OccupancyGrid> = Topic::new("local_map", Reliable, 1);
pub(crate) const CLEAR_MAP: Topic<Empty> = Topic::new("clear_map", Reliable, 1);
pub(crate) const ACTIVE_GOAL: Topic<Path> = Topic::new("active_goal", Reliable, 1);
pub(crate) const PLAN: Topic<Path> = Topic::new("plan", Latched, 1);
pub(crate) const TRAJECTORY: Topic<JointTrajectory> = Topic::new("trajectory", Stream, 1);
pub(crate) const ICR: Topic<Vector3Stamped> = Topic::new("icr", Stream, 1);
pub(crate) const DRIVE_GAINS: Topic<Float64MultiArray> = Topic::new("drive_gains", Stream, 1);
pub(crate) const STATUS: Topic<DiagnosticStatus> = Topic::new("node_status", Stream, 20);
pub(crate) const SETTINGS: Topic<ParameterEvent> = Topic::new("shared_parameters", Latched, 10);

// The simulator.
pub(crate) const CLOCK: Topic<Clock> = Topic::new("/clock", Stream, 1);
pub(crate) const CLOCK_ACK: Topic<Header> = Topic::new("clock_ack", Stream, 50);
pub(crate) const GROUND_TRUTH: Topic<Odometry> = Topic::new("ground_truth", Reliable, 10);
pub(crate) const WORLD_GOALS: Topic<Path> = Topic::new("world_goals", Latched, 1);
pub(crate) const ROBOT_DESCRIPTION: Topic<std_msg::String> = Topic::new("robot_description", Latched, 1);

/// The mapper's whole map. It makes way when the user's map has the usual name.
pub(crate) fn map(ros: &RosConfig) -> Topic<OccupancyGrid> {
    Topic::new(if ros.map_topic.trim_start_matches('/') == "map" { "live_map" } else { "map" }, Latched, 1)
}

/// The user's map.
pub(crate) fn given_map(ros: &RosConfig) -> Topic<OccupancyGrid> {
    Topic { name: ros.map_topic.clone().into(), ..map(ros) }
}

pub(crate) fn action_status(action: &str) -> Topic<GoalStatusArray> {
    Topic { name: format!("{action}/_action/status").into(), ..Topic::new("", Latched, 1) }
}

pub(crate) fn action_feedback<T>(action: &str) -> Topic<T> {
    Topic { name: format!("{action}/_action/feedback").into(), ..Topic::new("", Reliable, 10) }
}
