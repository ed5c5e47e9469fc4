//! Nav2's three driving actions and `goal_pose`, as tasks of the navigator.

use std::collections::BTreeMap;

use ddnav_core::{Failure, PlanError, Pose};
use ddnav_planner::{Ending, Navigator, NavigatorOutput, Progress, Task};
use r2r::geometry_msgs::msg::PoseStamped;
use r2r::nav2_msgs::action::{FollowWaypoints, NavigateThroughPoses, NavigateToPose};
use r2r::nav2_msgs::msg::MissedWaypoint;

use crate::convert::geometry::{duration, header, stamped_pose};
use crate::host::{ActionServer, GoalId, GoalState, Input, Need, Ports, Turn};
use crate::inputs::Frames;
use crate::topics;

pub(super) const TO_POSE: &str = "navigate_to_pose";
pub(super) const THROUGH: &str = "navigate_through_poses";
pub(super) const WAYPOINTS: &str = "follow_waypoints";

/// An action's result with this error, if any.
macro_rules! result {
    ($action:ident, $error:expr $(, $field:ident)?) => {{
        let error: Option<&PlanError> = $error;
        $action::Result {
            error_code: error.map_or(0, |error| error.failure.code()),
            error_msg: error.map(PlanError::to_string).unwrap_or_default(),
            $($field,)?
        }
    }};
}

/// The feedback that two of the actions share.
macro_rules! feedback {
    ($action:ident, $progress:expr, $turn:expr $(, $field:ident)?) => {
        $action::Feedback {
            current_pose: stamped_pose(header($turn.now, &$turn.ros.map_frame), $progress.pose),
            navigation_time: duration($progress.elapsed),
            estimated_time_remaining: duration($progress.time_remaining),
            number_of_recoveries: $progress.recoveries.try_into().unwrap_or(i16::MAX),
            distance_remaining: $progress.distance_remaining as f32,
            $($field,)?
        }
    };
}

/// Which action a goal came to.
enum Kind {
    ToPose,
    Through,
    /// With the waypoints as they were sent.
    Waypoints(Vec<PoseStamped>),
}

pub(super) struct Actions {
    clicks: Input<PoseStamped>,
    to_pose: ActionServer<NavigateToPose::Action>,
    through: ActionServer<NavigateThroughPoses::Action>,
    waypoints: ActionServer<FollowWaypoints::Action>,
    /// The goals that have no result yet, by task. Only the last can be active.
    open: BTreeMap<u64, (GoalId, Kind)>,
}

impl Actions {
    pub(super) fn new(ports: &mut Ports) -> r2r::Result<Self> {
        Ok(Self {
            clicks: ports.watched(topics::GOAL_POSE, Need::Never)?,
            to_pose: ActionServer::new(ports, TO_POSE, to_pose_failed)?,
            through: ActionServer::new(ports, THROUGH, through_failed)?,
            waypoints: ActionServer::new(ports, WAYPOINTS, waypoints_failed)?,
            open: BTreeMap::new(),
        })
    }

    /// Starts and cancels tasks. A goal that makes no sense fails at once, and leaves the active one alone.
    pub(super) fn receive(&mut self, turn: &mut Turn<'_>, frames: &Frames, navigator: &mut Navigator) {
        let (now, ros) = (turn.now, turn.ros);
        let in_map = |poses: &[PoseStamped]| -> Result<Vec<Pose>, PlanError> {
            poses.iter().map(|pose| frames.in_map(ros, pose, Failure::GoalOutside)).collect()
        };
        let mut goals = Vec::new();
        if let Some(click) = self.clicks.take() {
            let task = in_map(&[click]).map(Task::Through);
            turn.complaints.accept(self.clicks.name(), task.as_ref());
            goals.push((self.to_pose.adopt_goal(now), Kind::ToPose, task));
        }
        for (id, goal) in self.to_pose.accept_goals(now) {
            goals.push((id, Kind::ToPose, in_map(&[goal.pose]).map(Task::Through)));
        }
        for (id, goal) in self.through.accept_goals(now) {
            goals.push((id, Kind::Through, in_map(&goal.poses).map(Task::Through)));
        }
        for (id, goal) in self.waypoints.accept_goals(now) {
            let (loops, first) = (goal.number_of_loops, goal.goal_index as usize);
            let task = in_map(&goal.poses).map(|poses| Task::Waypoints { poses, loops, first });
            goals.push((id, Kind::Waypoints(goal.poses), task));
        }
        for (id, kind, task) in goals {
            match task {
                Ok(task) => drop(self.open.insert(navigator.start(now, task), (id, kind))),
                Err(error) => {
                    turn.complaints.add("goal refused", &error);
                    self.finish(&id, &kind, &Ending::Failed(error), &[]);
                }
            }
        }

        let cancelled = [self.to_pose.serve(), self.through.serve(), self.waypoints.serve()].concat();
        if self.open.values().next_back().is_some_and(|(id, _)| cancelled.contains(id)) {
            navigator.cancel(now);
        }
    }

    pub(super) fn report(&mut self, turn: &Turn<'_>, output: &NavigatorOutput) {
        if let Some(progress) = &output.progress {
            self.send_feedback(turn, progress);
        }
        for outcome in &output.finished {
            if let Ending::Failed(error) = &outcome.ending {
                r2r::log_error!(turn.ports.logger(), "the goal failed: {error}");
            }
            if let Some((id, kind)) = self.open.remove(&outcome.task) {
                self.finish(&id, &kind, &outcome.ending, &outcome.missed);
            }
        }
    }

    /// Ends every goal, so that no client waits for a node that has gone.
    pub(super) fn abandon(&mut self) {
        let ending = Ending::Failed(Failure::Timeout.because("the navigator was told to exit"));
        std::mem::take(&mut self.open).values().for_each(|(id, kind)| self.finish(id, kind, &ending, &[]));
    }

    fn send_feedback(&self, turn: &Turn<'_>, progress: &Progress) {
        let Some((id, kind)) = self.open.get(&progress.task) else { return };
        let number_of_poses_remaining = progress.poses_remaining.try_into().unwrap_or(i16::MAX);
        match kind {
            Kind::ToPose => self.to_pose.send_feedback(id, feedback!(NavigateToPose, progress, turn)),
            Kind::Through => {
                self.through
                    .send_feedback(id, feedback!(NavigateThroughPoses, progress, turn, number_of_poses_remaining));
            }
            Kind::Waypoints(_) => {
                let current_waypoint = progress.current_waypoint as u32;
                self.waypoints.send_feedback(id, FollowWaypoints::Feedback { current_waypoint });
            }
        }
    }

    fn finish(&mut self, id: &GoalId, kind: &Kind, ending: &Ending, missed: &[(usize, Failure)]) {
        let (state, error) = match ending {
            Ending::Succeeded => (GoalState::Succeeded, None),
            Ending::Cancelled => (GoalState::Canceled, None),
            Ending::Failed(error) => (GoalState::Aborted, Some(error)),
            // As in Nav2, a goal that is replaced is aborted with no code.
            _ => (GoalState::Aborted, None),
        };
        match kind {
            Kind::ToPose => self.to_pose.finish(id, state, result!(NavigateToPose, error)),
            Kind::Through => self.through.finish(id, state, result!(NavigateThroughPoses, error)),
            Kind::Waypoints(poses) => {
                let describe = |&(index, failure): &(usize, Failure)| MissedWaypoint {
                    index: index as u32,
                    goal: poses.get(index).cloned().unwrap_or_default(),
                    error_code: failure.code(),
                };
                self.waypoints.finish(id, state, waypoints_result(error, missed.iter().map(describe).collect()));
            }
        }
    }
}

fn waypoints_result(error: Option<&PlanError>, missed_waypoints: Vec<MissedWaypoint>) -> FollowWaypoints::Result {
    result!(FollowWaypoints, error, missed_waypoints)
}

pub(super) fn to_pose_failed(error: &PlanError) -> NavigateToPose::Result {
    result!(NavigateToPose, Some(error))
}

pub(super) fn through_failed(error: &PlanError) -> NavigateThroughPoses::Result {
    result!(NavigateThroughPoses, Some(error))
}

pub(super) fn waypoints_failed(error: &PlanError) -> FollowWaypoints::Result {
    waypoints_result(Some(error), Vec::new())
}
