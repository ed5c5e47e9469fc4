//! Mission, maps and poses in; routes out. It also answers questions about paths.

use std::time::Instant;

use ddnav_core::msg::Waypoint;
use ddnav_core::{Config, Failure, PlanError, Pose, Status};
use ddnav_map::Unknown;
use ddnav_planner::GlobalPlanner;
use r2r::geometry_msgs::msg::PoseStamped;
use r2r::nav_msgs::msg::{OccupancyGrid, Path};
use r2r::nav_msgs::srv::GetPlan;
use r2r::nav2_msgs::action::ComputePathToPose;
use r2r::trajectory_msgs::msg::JointTrajectory;

use super::navigator::Witnesses;
use crate::convert::geometry::{duration, header};
use crate::convert::maps::{grid_in, local_map};
use crate::convert::plans::{dense_path, mission, route_message, trajectory};
use crate::host::{ActionServer, GoalState, Input, Need, Output, Ports, Role, Service, StartError, Turn, Witness};
use crate::inputs::{Frames, Slips, Whereabouts};
use crate::topics;

const COMPUTE_PATH: &str = "compute_path_to_pose";

pub(crate) struct GlobalPlannerNode {
    planner: GlobalPlanner,
    unknown: Unknown,
    frames: Frames,
    whereabouts: Whereabouts,
    robot: Option<Pose>,
    slips: Slips,
    maps: Input<OccupancyGrid>,
    local_maps: Input<OccupancyGrid>,
    missions: Input<Path>,
    trajectories: Input<JointTrajectory>,
    plan: Output<Path>,
    get_plan: Service<GetPlan::Service>,
    compute_path: ActionServer<ComputePathToPose::Action>,
    witnesses: Witnesses,
}

impl Role for GlobalPlannerNode {
    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            planner: GlobalPlanner::new(config),
            unknown: Unknown::for_mapper(config, config.ros.has_given_map()),
            frames: Frames::all(ports)?,
            whereabouts: Whereabouts::new(ports, topics::ROBOT_STATE.newest())?,
            robot: None,
            slips: Slips::new(ports, config)?,
            maps: ports.watched(topics::map(&config.ros), Need::Once)?,
            local_maps: ports.input(topics::LOCAL_MAP)?,
            missions: ports.input(topics::ACTIVE_GOAL)?,
            trajectories: ports.input(topics::TRAJECTORY)?,
            plan: ports.output(topics::PLAN)?,
            get_plan: ports.service("get_plan")?,
            compute_path: ActionServer::new(ports, COMPUTE_PATH, failed)?,
            witnesses: Witnesses::new(ports, config)?,
        })
    }

    fn configure(&mut self, config: &Config) {
        self.planner.configure(config);
        self.witnesses.configure(config);
        self.unknown = Unknown::for_mapper(config, config.ros.has_given_map());
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        self.listen(turn);
        if let Some(route) = self.planner.step(turn.now) {
            self.plan.send(&route_message(&route, &turn.ros.map_frame));
        }
        self.answer_get_plan(turn);
        self.answer_compute_path(turn);
    }

    fn status(&self, now: f64) -> Status {
        self.planner.status(now)
    }
}

impl GlobalPlannerNode {
    fn listen(&mut self, turn: &mut Turn<'_>) {
        let ros = turn.ros;
        self.frames.update(turn);
        for odometry in self.whereabouts.read(turn) {
            self.planner.on_odometry(&odometry);
            self.robot = Some(odometry.in_map());
        }
        if let Some(slip) = self.slips.read(turn) {
            self.planner.on_slip(&slip);
        }
        if let Some(grid) = turn.accept(&self.maps, |message| grid_in(&ros.map_frame, message)) {
            self.planner.on_map(&grid, self.unknown);
        }
        if let Some(local) = turn.accept(&self.local_maps, |message| local_map(message, &ros.map_frame)) {
            self.planner.on_local_map(&local);
        }
        if let Some(running) = turn.accept(&self.trajectories, |message| trajectory(&message, &ros.odom_frame)) {
            self.planner.on_trajectory(&running);
        }
        let mission = turn.accept(&self.missions, |message| mission(&message, &ros.map_frame));
        let is_abandoned = self.witnesses.watch(turn, mission.is_some());
        if let Some(mission) = mission.filter(|_| !is_abandoned) {
            self.planner.on_mission(turn.now, &mission);
        }
    }

    /// The service has no error code, so a failure is an empty path and a complaint. A start with no frame is the robot.
    fn answer_get_plan(&mut self, turn: &mut Turn<'_>) {
        for request in self.get_plan.drain() {
            let GetPlan::Request { start, goal, .. } = request.message();
            let found = self.find(turn, Some(start).filter(|start| !start.header.frame_id.is_empty()), goal);
            let waypoints = found.map_err(|error| turn.complaints.add("get_plan", error)).unwrap_or_default();
            request.respond(GetPlan::Response { plan: dense_path(header(turn.now, &turn.ros.map_frame), &waypoints) });
        }
    }

    fn answer_compute_path(&mut self, turn: &Turn<'_>) {
        for (id, request) in self.compute_path.accept_goals(turn.now) {
            let started = Instant::now();
            match self.find(turn, request.use_start.then_some(&request.start), &request.goal) {
                Ok(waypoints) => {
                    let path = dense_path(header(turn.now, &turn.ros.map_frame), &waypoints);
                    let planning_time = duration(started.elapsed().as_secs_f64());
                    let result = ComputePathToPose::Result { path, planning_time, ..<_>::default() };
                    self.compute_path.finish(&id, GoalState::Succeeded, result);
                }
                Err(error) => self.compute_path.finish(&id, GoalState::Aborted, failed(&error)),
            }
        }
        self.compute_path.serve();
    }

    fn find(
        &mut self,
        turn: &Turn<'_>,
        start: Option<&PoseStamped>,
        goal: &PoseStamped,
    ) -> Result<Vec<Waypoint>, PlanError> {
        let start = match start {
            Some(start) => self.frames.in_map(turn.ros, start, Failure::StartOutside)?,
            None => self.robot.ok_or_else(|| Failure::UnknownFrame.because("the robot's pose is not known yet"))?,
        };
        self.planner.path(start, self.frames.in_map(turn.ros, goal, Failure::GoalOutside)?)
    }
}

/// For another process: releases the clients of a planner that has crashed or hangs.
pub(super) fn witness(ports: &mut Ports, config: &Config) -> r2r::Result<Witness<ComputePathToPose::Action>> {
    Witness::new(ports, "global planner", COMPUTE_PATH, config, failed)
}

fn failed(error: &PlanError) -> ComputePathToPose::Result {
    ComputePathToPose::Result { error_code: error.failure.code(), error_msg: error.to_string(), ..<_>::default() }
}
