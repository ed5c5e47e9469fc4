//! Commands in; time, sensors and the truth out. It plays a robot's drivers, and the user who sets the initial pose.

mod model;
mod pace;

use std::time::Duration;

use ddnav_core::config::SimulationConfig;
use ddnav_core::{Config, InputError, Pose, Status};
use ddnav_sim::{Readings, Scenario, Simulator, World};
use nalgebra::Matrix6;
use pace::Pace;
use r2r::geometry_msgs::msg::PoseWithCovarianceStamped;
use r2r::nav_msgs::msg::Odometry;
use r2r::sensor_msgs::msg::{Imu, JointState, LaserScan, PointCloud2};

use crate::convert::geometry::{header, odometry_message, uncertain_pose};
use crate::convert::plans::path;
use crate::convert::sensors::{imu_message, joint_state_message, laser_scan_message, points_message};
use crate::host::{Every, Input, Output, Ports, Role, StartError, Turn};
use crate::inputs::{Commands, load_map};
use crate::topics;

/// The longest tick of `/clock`, in seconds.
const LONGEST_TICK: f64 = 0.02;

pub(crate) struct SimulatorNode {
    simulator: Simulator,
    pace: Pace,
    steps_per_tick: usize,
    sweep_time: f64,
    commands: Commands,
    imu: Output<Imu>,
    joint_states: Output<JointState>,
    scan: Option<Output<LaserScan>>,
    points: Option<Output<PointCloud2>>,
    truth: Output<Odometry>,
    initial_pose: Output<PoseWithCovarianceStamped>,
    /// Listened to until the stack shows that it has the initial pose.
    amcl_pose: Option<Input<PoseWithCovarianceStamped>>,
    initial_pose_timer: Every,
}

impl Role for SimulatorNode {
    const REPORTS: bool = false;

    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        let (settings, planar) = (&config.ros.simulation, config.simulator.lidar.rings == 1);
        let Scenario { world, start, goals, .. } = scenario(ports, settings)?;
        ports.output(topics::WORLD_GOALS)?.send(&path(header(0.0, &config.ros.map_frame), goals.into_iter()));
        ports.output(topics::TF_STATIC)?.send(&model::mounts(config));
        ports.output(topics::ROBOT_DESCRIPTION)?.send(&model::description(config));
        Ok(Self {
            simulator: Simulator::new(config, world, start, settings.seed as u64),
            pace: Pace::new(ports, settings)?,
            steps_per_tick: (LONGEST_TICK.min(1.0 / config.controller.rate) / Simulator::TICK + 1e-6).max(1.0) as usize,
            sweep_time: 1.0 / config.simulator.lidar.rate,
            commands: Commands::new(ports, config)?,
            imu: ports.output(topics::IMU)?,
            joint_states: ports.output(topics::JOINT_STATES)?,
            scan: planar.then(|| ports.output(topics::SCAN)).transpose()?,
            points: (!planar).then(|| ports.output(topics::POINTS)).transpose()?,
            truth: ports.output(topics::GROUND_TRUTH)?,
            initial_pose: ports.output(topics::INITIAL_POSE)?,
            amcl_pose: Some(ports.input(topics::AMCL_POSE)?),
            initial_pose_timer: Every::new(0.2),
        })
    }

    /// The simulated robot stays what it was, as a real one would.
    fn configure(&mut self, _config: &Config) {}

    fn step(&mut self, turn: &mut Turn<'_>) {
        if let Some(command) = self.commands.read(turn) {
            self.simulator.on_command(command);
            self.amcl_pose = None;
        }
        if !self.pace.may_advance(turn.ports.logger()) {
            return;
        }
        for _ in 0..self.steps_per_tick {
            let readings = self.simulator.step();
            self.send(turn, readings);
        }
        self.tell_initial_pose(turn);
        self.truth.send(&odometry_message(&self.simulator.truth(), &turn.ros.map_frame, &turn.ros.base_frame));
        self.pace.advance(self.simulator.time(), self.steps_per_tick as f64 * Simulator::TICK);
    }

    fn status(&self, now: f64) -> Status {
        self.simulator.status(now)
    }

    fn own_time(&self) -> Option<f64> {
        Some(self.simulator.time())
    }

    fn idle_time(&self, _now: f64) -> Duration {
        self.pace.idle_time()
    }
}

impl SimulatorNode {
    fn send(&self, turn: &Turn<'_>, readings: Readings) {
        if let Some(imu) = &readings.imu {
            self.imu.send(&imu_message(imu, model::IMU_FRAME));
        }
        if let Some(wheels) = &readings.wheels {
            self.joint_states.send(&joint_state_message(wheels, turn.ros));
        }
        let Some(scan) = &readings.scan else { return };
        if let Some((output, ranges)) = self.scan.as_ref().zip(readings.ranges) {
            output.send(&laser_scan_message(header(scan.stamp, model::LIDAR_FRAME), ranges, self.sweep_time));
        } else if let Some(output) = &self.points {
            output.send(&points_message(scan, model::LIDAR_FRAME));
        }
    }

    fn tell_initial_pose(&mut self, turn: &Turn<'_>) {
        self.amcl_pose.take_if(|answers| answers.take().is_some());
        if self.amcl_pose.is_some() && self.initial_pose_timer.due(turn.now) {
            let pose = uncertain_pose(&self.simulator.truth().pose, &Matrix6::zeros());
            self.initial_pose.send(&PoseWithCovarianceStamped { header: header(turn.now, &turn.ros.map_frame), pose });
        }
    }
}

fn scenario(ports: &Ports, settings: &SimulationConfig) -> Result<Scenario, StartError> {
    let mut scenario = match settings.world.as_str() {
        "" => Scenario::built_in(Scenario::NAMES[0])?,
        path if path.contains(['.', '/']) => {
            Scenario::new(World::from_grid(&load_map(ports, path)?), Pose::default(), Vec::new())
        }
        name => Scenario::built_in(name)?,
    };
    if !settings.start.is_empty() {
        scenario.start = settings.start.parse().map_err(|error: InputError| error.within("ros.simulation.start"))?;
    }
    Ok(scenario)
}
