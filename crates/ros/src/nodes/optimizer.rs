//! Route, local map and poses in; trajectories out.

use ddnav_core::{Config, Status};
use ddnav_planner::Optimizer;
use r2r::diagnostic_msgs::msg::DiagnosticStatus;
use r2r::nav_msgs::msg::{OccupancyGrid, Path};
use r2r::trajectory_msgs::msg::JointTrajectory;

use crate::convert::maps::local_map;
use crate::convert::plans::{drawn_trajectory, route, trajectory_message};
use crate::convert::status::status_from;
use crate::host::{Every, Input, Output, Ports, Role, StartError, Turn};
use crate::inputs::{Slips, Whereabouts};
use crate::topics;

pub(crate) struct OptimizerNode {
    optimizer: Optimizer,
    whereabouts: Whereabouts,
    slips: Slips,
    local_maps: Input<OccupancyGrid>,
    routes: Input<Path>,
    statuses: Input<DiagnosticStatus>,
    trajectory: Output<JointTrajectory>,
    drawing: Output<Path>,
    drawing_timer: Every,
}

impl Role for OptimizerNode {
    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            optimizer: Optimizer::new(config),
            whereabouts: Whereabouts::new(ports, topics::ROBOT_STATE.newest())?,
            slips: Slips::new(ports, config)?,
            local_maps: ports.input(topics::LOCAL_MAP)?,
            routes: ports.input(topics::PLAN.news_only())?,
            statuses: ports.input(topics::STATUS)?,
            trajectory: ports.output(topics::TRAJECTORY)?,
            drawing: ports.output(topics::LOCAL_PLAN)?,
            drawing_timer: Every::new(0.15),
        })
    }

    fn configure(&mut self, config: &Config) {
        self.optimizer.configure(config);
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        let ros = turn.ros;
        self.whereabouts.read(turn).iter().for_each(|odometry| self.optimizer.on_odometry(odometry));
        if let Some(slip) = self.slips.read(turn) {
            self.optimizer.on_slip(&slip);
        }
        if let Some(local) = turn.accept(&self.local_maps, |message| local_map(message, &ros.map_frame)) {
            self.optimizer.on_local_map(local);
        }
        for message in self.statuses.drain().filter(|message| message.name == "controller") {
            self.optimizer.on_controller_status(&status_from(&message));
        }
        if let Some(route) = turn.accept(&self.routes, |message| route(&message, &ros.map_frame)) {
            self.optimizer.on_route(turn.now, route);
        }
        if let Some(trajectory) = self.optimizer.step(turn.now) {
            self.trajectory.send(&trajectory_message(&trajectory, &ros.odom_frame));
            if self.drawing_timer.due(turn.now) {
                self.drawing.send(&drawn_trajectory(&trajectory, &ros.odom_frame));
            }
        }
    }

    fn status(&self, now: f64) -> Status {
        self.optimizer.status(now)
    }
}
