//! Wheels, commands and poses in; ICRs and gains out.

use ddnav_control::IcrEstimator;
use ddnav_core::{Config, Status};
use r2r::geometry_msgs::msg::Vector3Stamped;
use r2r::std_msgs::msg::Float64MultiArray;

use crate::convert::drive::slip_messages;
use crate::host::{Output, Ports, Role, StartError, Turn};
use crate::inputs::{Commands, Encoders, Odom};
use crate::topics;

pub(crate) struct IcrEstimatorNode {
    estimator: IcrEstimator,
    encoders: Encoders,
    commands: Commands,
    odom: Odom,
    icr: Output<Vector3Stamped>,
    gains: Output<Float64MultiArray>,
}

impl Role for IcrEstimatorNode {
    const REPORTS: bool = false;

    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            estimator: IcrEstimator::new(config),
            encoders: Encoders::new(ports, &config.ros)?,
            commands: Commands::new(ports, config)?,
            odom: Odom::new(ports, topics::ODOM)?,
            icr: ports.output(topics::ICR)?,
            gains: ports.output(topics::DRIVE_GAINS)?,
        })
    }

    fn configure(&mut self, config: &Config) {
        self.estimator.configure(config);
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        self.encoders.read(turn).iter().for_each(|wheels| self.estimator.on_wheels(wheels));
        if let Some(command) = self.commands.read(turn) {
            self.estimator.on_command(turn.now, &command);
        }
        for slip in self.odom.read(turn).iter().filter_map(|odometry| self.estimator.on_odometry(odometry)) {
            let (icr, gains) = slip_messages(&slip, &turn.ros.base_frame);
            self.gains.send(&gains);
            self.icr.send(&icr);
        }
    }

    fn status(&self, now: f64) -> Status {
        self.estimator.status(now)
    }
}
