//! Inputs that several nodes share. Each gives checked messages of ddnav's own types, and complains of the rest.

mod frames;
mod lidar;

use ddnav_core::Config;
use ddnav_core::config::{CommandKind, RosConfig};
use ddnav_core::joints::WheelJoints;
use ddnav_core::msg::{Command, Odometry, Slip, Wheels};
use ddnav_map::Grid;
pub(crate) use frames::Frames;
#[cfg(test)]
pub(crate) use frames::Tree;
pub(crate) use lidar::Lidar;
use r2r::geometry_msgs::msg::{Twist, TwistStamped, Vector3Stamped};
use r2r::nav_msgs::msg::{self as nav, OccupancyGrid};
use r2r::sensor_msgs::msg::{JointState, MultiDOFJointState};
use r2r::std_msgs::msg::Float64MultiArray;

use crate::convert::drive::{WheelOrder, twist_command, with_gains, with_icr};
use crate::convert::geometry::{ensure_frame, odometry, robot_state, seconds};
use crate::convert::maps::grid_in;
use crate::host::{Input, Need, Ports, StartError, Turn};
use crate::topics::{self, Topic};

/// Poses in `odom`.
pub(crate) struct Odom(Input<nav::Odometry>);

impl Odom {
    pub(crate) fn new(ports: &mut Ports, topic: Topic<nav::Odometry>) -> r2r::Result<Self> {
        ports.watched(topic, Need::Always).map(Self)
    }

    pub(crate) fn read(&self, turn: &mut Turn<'_>) -> Vec<Odometry> {
        let ros = turn.ros;
        turn.accept_all(&self.0, |message| {
            ensure_frame(&message.header.frame_id, &ros.odom_frame)?;
            odometry(&message)
        })
    }
}

/// Poses in `odom`, each with its place in the map. There are none while that place is unknown.
pub(crate) struct Whereabouts(Input<MultiDOFJointState>);

impl Whereabouts {
    pub(crate) fn new(ports: &mut Ports, topic: Topic<MultiDOFJointState>) -> r2r::Result<Self> {
        ports.input(topic).map(Self)
    }

    pub(crate) fn read(&self, turn: &mut Turn<'_>) -> Vec<Odometry> {
        turn.accept_all(&self.0, |message| robot_state(&message))
    }
}

/// What the estimator has learnt.
pub(crate) struct Slips {
    icr: Input<Vector3Stamped>,
    gains: Input<Float64MultiArray>,
    slip: Slip,
}

impl Slips {
    pub(crate) fn new(ports: &mut Ports, config: &Config) -> r2r::Result<Self> {
        let (icr, gains) = (ports.watched(topics::ICR, Need::IfPresent)?, ports.input(topics::DRIVE_GAINS)?);
        Ok(Self { icr, gains, slip: Slip::nominal(&config.robot) })
    }

    pub(crate) fn read(&mut self, turn: &mut Turn<'_>) -> Option<Slip> {
        self.slip = turn.accept(&self.gains, |message| with_gains(self.slip, &message)).unwrap_or(self.slip);
        self.slip = turn.accept(&self.icr, |message| with_icr(self.slip, &message))?;
        Some(self.slip)
    }
}

pub(crate) struct Encoders {
    states: Input<JointState>,
    joints: WheelJoints,
}

impl Encoders {
    pub(crate) fn new(ports: &mut Ports, ros: &RosConfig) -> r2r::Result<Self> {
        let joints = WheelJoints::named(ros.left_joints.clone(), ros.right_joints.clone());
        Ok(Self { states: ports.watched(topics::JOINT_STATES, Need::IfPresent)?, joints })
    }

    pub(crate) fn read(&mut self, turn: &mut Turn<'_>) -> Vec<Wheels> {
        let read = |state: JointState| {
            self.joints.read(seconds(&state.header.stamp), &state.name, &state.position, &state.velocity)
        };
        turn.accept_all(&self.states, read).into_iter().flatten().collect()
    }
}

/// The controller's commands, in the form that the base takes.
pub(crate) enum Commands {
    Twist(Input<Twist>),
    Stamped(Input<TwistStamped>),
    Wheels(Input<Float64MultiArray>, WheelOrder),
}

impl Commands {
    pub(crate) fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(match config.robot.command {
            CommandKind::Wheels => Self::Wheels(ports.input(topics::WHEEL_COMMANDS)?, WheelOrder::new(&config.ros)?),
            CommandKind::TwistStamped => Self::Stamped(ports.input(topics::CMD_VEL_STAMPED)?),
            _ => Self::Twist(ports.input(topics::CMD_VEL)?),
        })
    }

    pub(crate) fn read(&self, turn: &mut Turn<'_>) -> Option<Command> {
        match self {
            Self::Twist(input) => turn.accept(input, |twist| twist_command(&twist)),
            Self::Stamped(input) => turn.accept(input, |stamped| twist_command(&stamped.twist)),
            Self::Wheels(input, order) => turn.accept(input, |speeds| order.command(&speeds.data)),
        }
    }
}

/// The map that the user gives, by file or topic.
pub(crate) struct GivenMap {
    from_file: Option<Grid>,
    topic: Option<Input<OccupancyGrid>>,
}

impl GivenMap {
    pub(crate) fn new(ports: &mut Ports, ros: &RosConfig) -> Result<Self, StartError> {
        let from_file = (!ros.map.is_empty()).then(|| load_map(ports, &ros.map)).transpose()?;
        let topic =
            (!ros.map_topic.is_empty()).then(|| ports.watched(topics::given_map(ros), Need::Once)).transpose()?;
        Ok(Self { from_file, topic })
    }

    pub(crate) fn read(&mut self, turn: &mut Turn<'_>) -> Option<Grid> {
        let frame = &turn.ros.map_frame;
        self.from_file.take().or_else(|| turn.accept(self.topic.as_ref()?, |message| grid_in(frame, message)))
    }
}

/// Loads a map file and logs its warnings.
pub(crate) fn load_map(ports: &Ports, path: &str) -> Result<Grid, StartError> {
    let (grid, warnings) = Grid::load(path)?;
    for warning in warnings {
        r2r::log_warn!(ports.logger(), "{warning}");
    }
    Ok(grid)
}
