//! The `navigator` node: turns tasks into missions, and sees each to an end.

mod leg;
mod progress;
mod task;

use ddnav_core::limits::{MAX_COORDINATE, MAX_TASK_POSES};
use ddnav_core::msg::{Mission, Odometry, Route, TimedTrajectory};
use ddnav_core::{Config, Failure, PlanError, Pose, Status};
use leg::{Leg, Verdict};
pub use task::{Ending, NavigatorOutput, Outcome, Progress, Source, Task};

use crate::replan::path;
use crate::timing::{HEARTBEAT_TIMEOUT, Moment};

/// Seconds between repeats of the mission, with a task and without one.
const PERIODS: [f64; 2] = [0.1, 0.5];
/// A node's status is believed for this long, in seconds.
const STATUS_LIFETIME: f64 = 2.5;

struct Active {
    id: u64,
    task: Task,
    leg: Leg,
    /// For waypoints: the index of the present one.
    index: usize,
    missed: Vec<(usize, Failure)>,
    /// In the legs before this one.
    recoveries: u32,
    elapsed: f64,
}

/// Decides when the robot has arrived, when to wait or recover, and when to give up.
///
/// It reports success only when the robot stands, by its own estimate, within the tolerances of the goal asked for.
pub struct Navigator {
    config: Config,
    active: Option<Active>,
    last_task: u64,
    mission: Mission,
    finished: Vec<Outcome>,
    odometry: Option<Odometry>,
    /// By [`Source`], from the senses to the wheels, since an earlier node's trouble explains a later one's.
    statuses: [(Moment, Status); 5],
    route_heard: Moment,
    route_length: f64,
    /// When the running trajectory ends, and where in `odom`.
    trajectory_end: Option<(f64, Pose)>,
    last_step: Option<f64>,
    sent: Moment,
    status: Status,
}

impl Navigator {
    /// A navigator with nothing to do.
    pub fn new(config: &Config) -> Self {
        Self {
            config: config.clone(),
            active: None,
            last_task: 0,
            mission: Mission::default(),
            finished: Vec::new(),
            odometry: None,
            statuses: Default::default(),
            route_heard: Moment::default(),
            route_length: 0.0,
            trajectory_end: None,
            last_step: None,
            sent: Moment::default(),
            status: Status::ok("idle"),
        }
    }

    /// Takes changed parameters, also while driving.
    pub fn configure(&mut self, config: &Config) {
        self.config = config.clone();
    }

    /// Starts a task in place of any other, and returns its id. An impossible one fails at the next step.
    pub fn start(&mut self, now: f64, task: Task) -> u64 {
        self.finish(Ending::Preempted);
        self.last_task += 1;
        let id = self.last_task;
        match first_leg(&task) {
            Ok((leg, index)) => {
                self.active = Some(Active { id, task, leg, index, missed: Vec::new(), recoveries: 0, elapsed: 0.0 });
                (self.route_heard, self.sent) = (Moment::at(now), Moment::default());
            }
            Err(error) => self.report(Outcome { task: id, ending: Ending::Failed(error), missed: Vec::new() }),
        }
        id
    }

    /// Cancels the active task, if there is one. The robot brakes along its trajectory.
    pub fn cancel(&mut self, _now: f64) {
        self.finish(Ending::Cancelled);
    }

    /// Takes the robot's pose. A malformed one is dropped.
    pub fn on_odometry(&mut self, odometry: &Odometry) {
        if odometry.is_valid() {
            self.odometry = Some(*odometry);
            if let Some(active) = &mut self.active {
                active.leg.pass(odometry.in_map(), &self.config);
            }
        }
    }

    /// Takes the global planner's route.
    pub fn on_route(&mut self, route: &Route) {
        let Some(active) = self.active.as_mut().filter(|_| route.mission == self.mission.id) else { return };
        self.route_heard = Moment::at(route.stamp);
        let length = path::length(&route.waypoints);
        if !route.waypoints.is_empty() && length.is_finite() && !active.leg.is_recovering() {
            (active.leg.was_routed, self.route_length) = (true, length);
        }
    }

    /// Takes the running trajectory, for the estimate of the time left.
    pub fn on_trajectory(&mut self, running: &TimedTrajectory) {
        self.trajectory_end = Some((running.stamp + running.trajectory.duration(), running.trajectory.end()));
    }

    /// Takes another node's status.
    pub fn on_status(&mut self, source: Source, status: &Status) {
        self.statuses[source as usize] = (self.last_step.map(Moment::at).unwrap_or_default(), status.clone());
    }

    /// What the robot is doing, or how the last task ended.
    pub fn status(&self, _now: f64) -> Status {
        self.status.clone()
    }

    /// Judges the active task. The mission is repeated, also when it is empty, and sent at once when it changes.
    pub fn step(&mut self, now: f64) -> NavigatorOutput {
        // Patience is spent in small steps, so that a jump of the clock cannot use it up.
        let elapsed = self.last_step.replace(now).map_or(0.0, |last| (now - last).clamp(0.0, 0.5));
        let clear_map = self.judge(now, elapsed);
        let is_changed = self.update_mission(now);
        let is_due = self.sent.tick(PERIODS[usize::from(self.active.is_none())], now);
        NavigatorOutput {
            mission: (is_changed || is_due).then(|| self.mission.clone()),
            clear_map,
            progress: is_due.then(|| self.progress(now)).flatten(),
            finished: std::mem::take(&mut self.finished),
        }
    }

    /// Returns whether obstacles should be forgotten.
    fn judge(&mut self, now: f64, elapsed: f64) -> bool {
        let odometry = self.odometry.filter(|odometry| Moment::at(odometry.stamp).is_within(0.5, now));
        let trouble = self.trouble(now, odometry.is_some());
        let Some(active) = &mut self.active else { return false };
        active.elapsed += elapsed;
        self.status = match &trouble {
            _ if active.leg.is_recovering() => Status::warn("stuck: trying a recovery move"),
            Some(trouble) => Status::warn(format!("waiting: {trouble}")),
            None => Status::ok("driving to the goal"),
        };
        let is_lost = trouble.as_ref().is_some_and(|trouble| trouble.failure == Failure::Lost);
        match active.leg.judge(elapsed, odometry.as_ref().filter(|_| !is_lost), trouble, &self.config) {
            Verdict::GoOn => {}
            Verdict::ForgetObstacles => return true,
            Verdict::Arrived => self.next_leg(None),
            Verdict::GiveUp(error) => self.next_leg(Some(error)),
        }
        false
    }

    /// The first complaint along the chain of nodes that bears on the present mission.
    fn trouble(&self, now: f64, has_odometry: bool) -> Option<PlanError> {
        let is_current = |(heard, status): &&(Moment, Status)| {
            heard.is_within(STATUS_LIFETIME, now) && status.mission.is_none_or(|id| id == self.mission.id)
        };
        // A mission that has not been sent yet can have no complaints.
        let statuses = self.statuses.iter().filter(is_current).filter(|_| !self.mission.poses.is_empty());
        let mut complaints = statuses.filter_map(|(_, status)| Some(status.failure?.because(status.message.clone())));
        if !has_odometry {
            Some(Failure::StaleInput.because("there is no recent odometry"))
        } else if !self.route_heard.is_within(2.0 * HEARTBEAT_TIMEOUT, now) {
            Some(Failure::Timeout.because("the global planner does not answer"))
        } else {
            complaints.next()
        }
    }

    /// Goes on to the next waypoint, or ends the task.
    fn next_leg(&mut self, error: Option<PlanError>) {
        let Some(active) = &mut self.active else { return };
        let Task::Waypoints { poses, loops, .. } = &mut active.task else {
            return self.finish(error.map_or(Ending::Succeeded, Ending::Failed));
        };
        let missed = error.map(|error| (active.index, error.failure));
        active.missed.extend(missed.filter(|missed| !active.missed.contains(missed)));
        active.index = (active.index + 1) % poses.len();
        if active.index == 0 {
            let Some(fewer) = loops.checked_sub(1) else { return self.finish(Ending::Succeeded) };
            *loops = fewer;
        }
        active.recoveries += active.leg.recoveries;
        active.leg = Leg::new(vec![poses[active.index]]);
        self.mission.poses.clear();
    }

    fn finish(&mut self, ending: Ending) {
        if let Some(Active { id, missed, .. }) = self.active.take() {
            self.report(Outcome { task: id, ending, missed });
            self.mission.poses.clear();
        }
    }

    fn report(&mut self, outcome: Outcome) {
        self.status = match &outcome.ending {
            Ending::Failed(error) => error.clone().into(),
            Ending::Succeeded if !outcome.missed.is_empty() => Status::warn("done, but some waypoints were missed"),
            Ending::Succeeded => Status::ok("arrived"),
            Ending::Cancelled | Ending::Preempted => Status::ok("cancelled"),
        };
        self.finished.push(outcome);
    }

    /// Brings the mission in line with the leg. Returns whether it changed.
    fn update_mission(&mut self, now: f64) -> bool {
        let targets = self.active.as_ref().map_or(&[][..], |active| active.leg.targets());
        if targets == self.mission.poses && self.finished.is_empty() {
            return false;
        }
        // Passing a via leaves the mission the same one.
        if targets.is_empty() || !self.mission.poses.ends_with(targets) {
            self.mission.id = ((now * 1e9) as u64).max(self.mission.id + 1);
        }
        self.mission.poses = targets.to_vec();
        true
    }

    fn progress(&self, now: f64) -> Option<Progress> {
        let (active, odometry) = (self.active.as_ref()?, self.odometry?);
        let (pose, stop) = (odometry.in_map(), active.leg.targets().last()?);
        let distance_remaining = if active.leg.was_routed { self.route_length } else { pose.distance(stop) };
        let arrives = self.trajectory_end.filter(|(_, end)| (odometry.map_from_odom * *end).distance(stop) < 0.05);
        let cruising = distance_remaining / (0.8 * self.config.robot.max_speed);
        Some(Progress {
            task: active.id,
            pose,
            elapsed: active.elapsed,
            distance_remaining,
            time_remaining: arrives.map_or(cruising, |(time, _)| (time - now).max(0.0)),
            recoveries: active.recoveries + active.leg.recoveries,
            poses_remaining: active.leg.poses_remaining(),
            current_waypoint: active.index,
        })
    }
}

/// A task's first leg with its waypoint index, if the task is possible.
fn first_leg(task: &Task) -> Result<(Leg, usize), PlanError> {
    let (Task::Through(poses) | Task::Waypoints { poses, .. }) = task;
    if !(1..=MAX_TASK_POSES).contains(&poses.len()) {
        return Err(Failure::InvalidInput.because(format!("a task needs 1 to {MAX_TASK_POSES} poses")));
    } else if poses.iter().any(|pose| !(pose.x + pose.y + pose.yaw).is_finite()) {
        return Err(Failure::InvalidInput.because("a goal has a number that is not finite"));
    } else if !poses.iter().all(Pose::is_valid) {
        return Err(
            Failure::GoalOutside.because(format!("a goal is further than {MAX_COORDINATE:e} m from the origin"))
        );
    }
    match *task {
        Task::Through(_) => Ok((Leg::new(poses.clone()), 0)),
        Task::Waypoints { first, .. } => match poses.get(first) {
            Some(&stop) => Ok((Leg::new(vec![stop]), first)),
            None => Err(Failure::InvalidInput.because(format!("there is no waypoint {first} to begin with"))),
        },
    }
}
