//! Trajectory, poses and scans in; commands out.

use std::time::Duration;

use ddnav_control::Controller;
use ddnav_core::config::CommandKind;
use ddnav_core::msg::Command;
use ddnav_core::{Config, Status, Velocity};
use r2r::WrappedTypesupport;
use r2r::geometry_msgs::msg::{Twist, TwistStamped};
use r2r::std_msgs::msg::Float64MultiArray;
use r2r::trajectory_msgs::msg::JointTrajectory;

use crate::convert::drive::WheelOrder;
use crate::convert::geometry::{header, twist_message};
use crate::convert::plans::trajectory;
use crate::host::{Input, Output, Ports, Role, StartError, SubscriberCheck, Turn};
use crate::inputs::{Frames, Lidar, Odom, Slips};
use crate::topics::{self, Topic};

pub(crate) struct ControllerNode {
    controller: Controller,
    frames: Frames,
    lidar: Lidar,
    odom: Odom,
    slips: Slips,
    trajectories: Input<JointTrajectory>,
    base: Base,
    base_check: SubscriberCheck,
    period: f64,
    last_command: f64,
    is_driving: bool,
}

impl Role for ControllerNode {
    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        let (base, base_check) = match config.robot.command {
            CommandKind::Wheels => {
                let order = WheelOrder::new(&config.ros)?;
                connect(ports, topics::WHEEL_COMMANDS, |output| Base::Wheels(output, order))?
            }
            CommandKind::TwistStamped => connect(ports, topics::CMD_VEL_STAMPED, Base::Stamped)?,
            _ => connect(ports, topics::CMD_VEL, Base::Twist)?,
        };
        Ok(Self {
            controller: Controller::new(config),
            frames: Frames::fixed(ports)?,
            lidar: Lidar::new(ports, &config.ros)?,
            odom: Odom::new(ports, topics::ODOM.newest())?,
            slips: Slips::new(ports, config)?,
            trajectories: ports.input(topics::TRAJECTORY)?,
            base,
            base_check,
            period: 1.0 / config.controller.rate,
            last_command: f64::NEG_INFINITY,
            is_driving: false,
        })
    }

    fn configure(&mut self, config: &Config) {
        self.controller.configure(config);
        self.period = 1.0 / config.controller.rate;
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        self.frames.update(turn);
        self.odom.read(turn).iter().for_each(|odometry| self.controller.on_odometry(odometry));
        if let Some(scan) = self.lidar.read(turn, &mut self.frames) {
            self.controller.on_scan(&scan);
        }
        if let Some(slip) = self.slips.read(turn) {
            self.controller.on_slip(&slip);
        }
        let frame = &turn.ros.odom_frame;
        if let Some(trajectory) = turn.accept(&self.trajectories, |message| trajectory(&message, frame)) {
            self.controller.on_trajectory(turn.now, trajectory);
        }
        if let Some(command) = self.controller.step(turn.now) {
            self.base.send(turn, Some(command));
            self.last_command = turn.now;
            self.is_driving = !matches!(
                command,
                Command::Twist { speed: 0.0, yaw_rate: 0.0 } | Command::Wheels { left: 0.0, right: 0.0 }
            );
        }
        self.base_check.poll(turn.complaints);
    }

    fn status(&self, now: f64) -> Status {
        self.controller.status(now)
    }

    /// Wakes when the next command is due.
    fn idle_time(&self, now: f64) -> Duration {
        let since = (now - self.last_command).abs();
        Duration::from_secs_f64(if since < 2.0 * self.period { (self.period - since).max(0.001) } else { self.period })
    }

    fn has_time_to_spare(&self) -> bool {
        !self.is_driving
    }

    fn stop(&mut self, turn: &mut Turn<'_>) {
        self.base.send(turn, None);
    }
}

enum Base {
    Twist(Output<Twist>),
    Stamped(Output<TwistStamped>),
    Wheels(Output<Float64MultiArray>, WheelOrder),
}

fn connect<T: WrappedTypesupport + 'static>(
    ports: &mut Ports,
    topic: Topic<T>,
    base: impl FnOnce(Output<T>) -> Base,
) -> r2r::Result<(Base, SubscriberCheck)> {
    let check = SubscriberCheck::start(ports, &topic)?;
    Ok((base(ports.output(topic)?), check))
}

impl Base {
    /// No command, or one of the other form, is sent as zero.
    fn send(&self, turn: &Turn<'_>, command: Option<Command>) {
        let (velocity, [left, right]) = match command {
            Some(Command::Twist { speed, yaw_rate }) => (Velocity { forward: speed, lateral: 0.0, yaw_rate }, [0.0; 2]),
            Some(Command::Wheels { left, right }) => (Velocity::default(), [left, right]),
            None => (Velocity::default(), [0.0; 2]),
        };
        let twist = twist_message(velocity);
        match self {
            Self::Twist(output) => output.send(&twist),
            Self::Stamped(output) => {
                output.send(&TwistStamped { header: header(turn.now, &turn.ros.base_frame), twist })
            }
            Self::Wheels(output, order) => {
                output.send(&Float64MultiArray { data: order.spread(left, right), ..<_>::default() });
            }
        }
    }
}
