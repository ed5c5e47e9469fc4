//! Goals in, by topic or action; missions, feedback and results out.

mod actions;
mod lifecycle;
mod peers;
mod witnesses;

use actions::Actions;
use ddnav_core::{Config, Status};
use ddnav_planner::Navigator;
use lifecycle::Lifecycle;
use peers::Peers;
use r2r::geometry_msgs::msg::PolygonStamped;
use r2r::nav_msgs::msg::Path;
use r2r::nav2_msgs::action::ComputePathToPose;
use r2r::std_msgs::msg::Empty;
use r2r::trajectory_msgs::msg::JointTrajectory;
pub(crate) use witnesses::Witnesses;

use super::global_planner;
use super::odometry::LastPose;
use crate::convert::geometry::{header, outline};
use crate::convert::plans::{mission_message, route, trajectory};
use crate::host::{Every, Input, Output, Ports, Role, StartError, Turn, Witness};
use crate::inputs::{Frames, Whereabouts};
use crate::topics;

pub(crate) struct NavigatorNode {
    navigator: Navigator,
    frames: Frames,
    whereabouts: Whereabouts,
    routes: Input<Path>,
    trajectories: Input<JointTrajectory>,
    last_pose: LastPose,
    peers: Peers,
    planner_witness: Witness<ComputePathToPose::Action>,
    actions: Actions,
    lifecycle: Lifecycle,
    missions: Output<Path>,
    clear_map: Output<Empty>,
    footprint: PolygonStamped,
    footprints: Output<PolygonStamped>,
    footprint_timer: Every,
}

impl Role for NavigatorNode {
    const REPORTS: bool = false;

    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            navigator: Navigator::new(config),
            frames: Frames::all(ports)?,
            whereabouts: Whereabouts::new(ports, topics::ROBOT_STATE.newest())?,
            routes: ports.input(topics::PLAN.news_only())?,
            trajectories: ports.input(topics::TRAJECTORY)?,
            last_pose: LastPose::new(ports)?,
            peers: Peers::new(ports)?,
            planner_witness: global_planner::witness(ports, config)?,
            actions: Actions::new(ports)?,
            lifecycle: Lifecycle::new(ports)?,
            missions: ports.output(topics::ACTIVE_GOAL)?,
            clear_map: ports.output(topics::CLEAR_MAP)?,
            footprint: footprint(config),
            footprints: ports.output(topics::FOOTPRINT)?,
            footprint_timer: Every::new(0.1),
        })
    }

    fn configure(&mut self, config: &Config) {
        self.navigator.configure(config);
        self.planner_witness.configure(config);
        self.footprint = footprint(config);
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        self.listen(turn);
        self.actions.receive(turn, &self.frames, &mut self.navigator);
        let output = self.navigator.step(turn.now);
        if let Some(mission) = &output.mission {
            self.missions.send(&mission_message(mission, &turn.ros.map_frame));
        }
        if output.clear_map {
            self.clear_map.send(&Empty::default());
        }
        self.actions.report(turn, &output);
        self.lifecycle.serve();
        // RViz moves the outline only when a message comes.
        if self.footprint_timer.due(turn.now) {
            self.footprints.send(&self.footprint);
        }
    }

    fn status(&self, now: f64) -> Status {
        self.navigator.status(now)
    }

    fn stop(&mut self, turn: &mut Turn<'_>) {
        self.navigator.cancel(turn.now);
        if let Some(mission) = self.navigator.step(turn.now).mission {
            self.missions.send(&mission_message(&mission, &turn.ros.map_frame));
        }
        self.actions.abandon();
    }
}

impl NavigatorNode {
    fn listen(&mut self, turn: &mut Turn<'_>) {
        let ros = turn.ros;
        self.frames.update(turn);
        for odometry in self.whereabouts.read(turn) {
            self.navigator.on_odometry(&odometry);
            self.last_pose.keep(turn, &odometry);
        }
        if let Some(route) = turn.accept(&self.routes, |message| route(&message, &ros.map_frame)) {
            self.navigator.on_route(&route);
        }
        if let Some(running) = turn.accept(&self.trajectories, |message| trajectory(&message, &ros.odom_frame)) {
            self.navigator.on_trajectory(&running);
        }
        let is_planner_heard = self.peers.read(turn, |source, status| self.navigator.on_status(source, status));
        self.planner_witness.watch(turn.now, is_planner_heard);
    }
}

fn footprint(config: &Config) -> PolygonStamped {
    PolygonStamped { header: header(0.0, &config.ros.base_frame), polygon: outline(&config.robot.body()) }
}
