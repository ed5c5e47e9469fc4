//! What the navigator is asked, and what it answers.

use ddnav_core::msg::Mission;
use ddnav_core::{Failure, PlanError, Pose};

/// Where to go, in `map`.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Task {
    /// Pass through each pose in turn without stopping, and stop at the last. One pose is a plain goal.
    Through(Vec<Pose>),
    /// Stop at each pose in turn. One that cannot be reached is noted and skipped.
    Waypoints {
        /// The stops.
        poses: Vec<Pose>,
        /// How many more times to go round after the first.
        loops: u32,
        /// The index of the stop to begin with.
        first: usize,
    },
}

/// The node that a status comes from.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Source {
    /// `odometry`.
    Odometry,
    /// `mapper`.
    Mapper,
    /// `global_planner`.
    GlobalPlanner,
    /// `optimizer`.
    Optimizer,
    /// `controller`.
    Controller,
}

/// How far the active task has come.
#[derive(Clone, Copy, Debug, PartialEq)]
#[non_exhaustive]
pub struct Progress {
    /// The task's id.
    pub task: u64,
    /// The robot, in `map`.
    pub pose: Pose,
    /// Seconds since the task began.
    pub elapsed: f64,
    /// Metres along the route to the next stop.
    pub distance_remaining: f64,
    /// An estimate of the seconds to the next stop.
    pub time_remaining: f64,
    /// Recoveries tried so far.
    pub recoveries: u32,
    /// Poses still to pass through, the next stop included.
    pub poses_remaining: usize,
    /// The index of the waypoint being driven to.
    pub current_waypoint: usize,
}

/// How a task ended.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub enum Ending {
    /// The robot stands at the goal. For waypoints: it has tried them all.
    Succeeded,
    /// By [`Navigator::cancel`](super::Navigator::cancel).
    Cancelled,
    /// A newer task took over.
    Preempted,
    /// The robot gave up.
    Failed(PlanError),
}

/// The end of a task. Every task gets exactly one.
#[derive(Clone, Debug, PartialEq)]
#[non_exhaustive]
pub struct Outcome {
    /// The task's id.
    pub task: u64,
    /// How it ended.
    pub ending: Ending,
    /// The waypoints that were skipped: each one's index, and why.
    pub missed: Vec<(usize, Failure)>,
}

/// What one [`Navigator::step`](super::Navigator::step) has to say.
#[derive(Clone, Debug, Default, PartialEq)]
#[non_exhaustive]
pub struct NavigatorOutput {
    /// For the global planner.
    pub mission: Option<Mission>,
    /// Whether the mapper should forget the obstacles that it has seen nearby.
    pub clear_map: bool,
    /// Feedback on the active task.
    pub progress: Option<Progress>,
    /// Tasks that have ended.
    pub finished: Vec<Outcome>,
}
