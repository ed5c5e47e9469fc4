//! The `optimizer` node: turns the route into trajectories, each taking over smoothly from the last.

use ddnav_core::msg::{Odometry, Route, Slip, TimedTrajectory, Waypoint};
use ddnav_core::{Body, Config, Failure, Level, PlanError, Pose, State, Status, Trajectory};
use ddnav_map::LocalMap;

use super::braking::Braking;
use super::horizon::Horizon;
use super::path;
use super::reserve::Reserved;
use super::sight::{Frontier, Sight};
use crate::timing::{HEARTBEAT_TIMEOUT, Moment};
use crate::{Request, verify};

/// A robot further than this from its trajectory (m, rad) is planned for from where it is.
const OFF_TRACK: [f64; 2] = [0.12, 0.3];
/// Odometry and a local map older than this are not planned on, in seconds.
const MAX_AGE: [f64; 2] = [0.5, 1.0];
/// A trajectory that still serves is optimised again after this long, in seconds.
const REFRESH: f64 = 0.4;
/// After a trajectory's end, the controller gets this long to settle, in seconds.
const SETTLING: f64 = 0.6;
/// Speed is limited so that this share of the braking power stops the robot before unseen space.
const GENTLE_BRAKING: f64 = 0.4;
const LEAST_SPEED_SCALE: f64 = 0.15;

/// The trajectory that was last sent.
struct Running {
    sent: TimedTrajectory,
    /// The mission and speed scale that it was planned for; `None` if it only brakes.
    purpose: Option<(u64, f64)>,
}

/// The running trajectory in the map frame, and its time at the moment of taking over.
type Current = (Trajectory, f64);

/// Replans at a steady rate. Every trajectory ends at rest, and can be stopped along inside space seen to be free.
///
/// When a cycle fails, the running trajectory is kept if it is still clear; otherwise the robot brakes along it.
pub struct Optimizer {
    config: Config,
    body: Body,
    sight: Sight,
    optimizers: Reserved,
    slip: Slip,
    map: Option<LocalMap>,
    odometry: Option<Odometry>,
    route: Route,
    route_heard: Moment,
    controller_stopped: bool,
    running: Option<Running>,
    speed_scale: f64,
    cycle: Moment,
    status: Status,
}

impl Optimizer {
    /// An idle optimizer.
    pub fn new(config: &Config) -> Self {
        let (body, slip) = (config.robot.body(), Slip::nominal(&config.robot));
        Self {
            config: config.clone(),
            sight: Sight::new(&body),
            body,
            optimizers: Reserved::new(config, &slip),
            slip,
            map: None,
            odometry: None,
            route: Route::default(),
            route_heard: Moment::default(),
            controller_stopped: false,
            running: None,
            speed_scale: 1.0,
            cycle: Moment::default(),
            status: Status::ok("idle"),
        }
    }

    /// Takes changed parameters, also while driving.
    pub fn configure(&mut self, config: &Config) {
        (self.config, self.body) = (config.clone(), config.robot.body());
        (self.sight, self.optimizers) = (Sight::new(&self.body), Reserved::new(config, &self.slip));
    }

    /// Takes the map about the robot.
    pub fn on_local_map(&mut self, map: LocalMap) {
        self.map = Some(map);
    }

    /// Takes the robot's pose. A malformed one is dropped.
    pub fn on_odometry(&mut self, odometry: &Odometry) {
        self.odometry = Some(*odometry).filter(Odometry::is_valid).or(self.odometry);
    }

    /// Takes what the estimator has learnt. An impossible estimate is dropped.
    pub fn on_slip(&mut self, slip: &Slip) {
        if slip.is_valid() {
            self.slip = *slip;
            self.optimizers.update(&self.config, slip);
        }
    }

    /// Takes the route. One for a new mission makes the next [`step`](Self::step) due at once.
    pub fn on_route(&mut self, now: f64, route: Route) {
        if route.mission != self.route.mission || route.waypoints.is_empty() != self.route.waypoints.is_empty() {
            self.cycle = Moment::default();
        }
        (self.route, self.route_heard) = (route, Moment::at(now));
    }

    /// Takes the controller's status: after a stop of its own, the robot is no longer on its trajectory.
    pub fn on_controller_status(&mut self, status: &Status) {
        self.controller_stopped = status.level == Level::Error;
    }

    /// What the last cycle did.
    pub fn status(&self, _now: f64) -> Status {
        self.status.clone()
    }

    /// Runs a cycle if one is due, and returns the trajectory to follow: a new one, or the same again.
    pub fn step(&mut self, now: f64) -> Option<TimedTrajectory> {
        if !self.cycle.tick(self.config.replanning.rate.recip(), now) {
            return None;
        }
        let delay = (self.config.robot.command_delay + self.slip.latency).max(0.0);
        let takeover = now + delay + self.config.replanning.lead_time;
        self.running = self.running.take().filter(|running| self.is_followed(&running.sent, now, takeover));

        let outcome = match self.check_inputs(now) {
            Ok(Some(odometry)) => self.replan(&odometry, takeover),
            other => {
                self.brake(takeover);
                other.map(|_| "idle")
            }
        };
        self.status = outcome.map_or_else(Status::from, Status::ok).about(self.route.mission);
        self.running.as_ref().map(|running| running.sent.clone())
    }

    /// The odometry to plan from, or `None` if there is nowhere to go.
    fn check_inputs(&self, now: f64) -> Result<Option<Odometry>, PlanError> {
        let is_fresh = |stamp: Option<f64>, age| stamp.is_some_and(|stamp| Moment::at(stamp).is_within(age, now));
        let is_valid = |waypoint: &Waypoint| Pose::at(waypoint.position, waypoint.yaw.unwrap_or(0.0)).is_valid();
        if self.route.waypoints.len() < 2 {
            Ok(None)
        } else if !self.route.waypoints.iter().all(is_valid) {
            Err(Failure::InvalidInput.because("the route has a number that is not finite"))
        } else if !self.route_heard.is_within(HEARTBEAT_TIMEOUT, now) {
            Err(Failure::StaleInput.because("the global planner has gone silent"))
        } else if !is_fresh(self.odometry.map(|odometry| odometry.stamp), MAX_AGE[0]) {
            Err(Failure::StaleInput.because("there is no recent odometry"))
        } else if !is_fresh(self.map.as_ref().map(|map| map.stamp), MAX_AGE[1]) {
            Err(Failure::StaleInput.because("there is no recent local map"))
        } else {
            Ok(self.odometry)
        }
    }

    /// Whether the robot is, as far as is known, where this trajectory has it.
    fn is_followed(&self, sent: &TimedTrajectory, now: f64, takeover: f64) -> bool {
        let Some(odometry) = self.odometry.filter(|_| !self.controller_stopped && sent.stamp < takeover + 0.25) else {
            return false;
        };
        if now > sent.stamp + sent.trajectory.duration() + SETTLING {
            return false;
        }
        // Before the trajectory takes over, the robot is compared with its start carried back.
        let (t, pose) = (odometry.stamp - sent.stamp, odometry.in_odom());
        let state = sent.trajectory.state(t);
        let expected = state.pose.advanced(state.velocity(sent.trajectory.icr_x()), t.min(0.0));
        pose.distance(&expected) < OFF_TRACK[0] && pose.turn_to(&expected).abs() < OFF_TRACK[1]
    }

    /// Replaces the running trajectory with a stop along it, unless it is one already.
    fn brake(&mut self, takeover: f64) {
        if let Some(Running { sent, .. }) = self.running.take_if(|running| running.purpose.is_some()) {
            let stop = Braking::new(&sent.trajectory, takeover - sent.stamp, &self.config.robot).trajectory();
            let sent = stop.map(|trajectory| TimedTrajectory { stamp: takeover, trajectory });
            self.running = sent.map(|sent| Running { sent, purpose: None });
        }
    }

    fn replan(&mut self, odometry: &Odometry, takeover: f64) -> Result<&'static str, PlanError> {
        let Some(map) = self.map.take() else { return Ok("idle") };
        let outcome = self.replan_in(&map, odometry, takeover);
        self.map = Some(map);
        outcome
    }

    fn replan_in(&mut self, map: &LocalMap, odometry: &Odometry, takeover: f64) -> Result<&'static str, PlanError> {
        // Start from where the robot will be when the new trajectory takes over.
        let in_map =
            |sent: &TimedTrajectory| (sent.trajectory.transformed(odometry.map_from_odom), takeover - sent.stamp);
        let current = self.running.as_ref().map(|running| in_map(&running.sent));
        let start =
            current.as_ref().map_or_else(|| measured_state(odometry, takeover), |(running, t)| running.state(*t));

        // Take the stretch of the route that lies ahead.
        self.advance_route(start.pose);
        let horizon = Horizon::new(&self.route.waypoints, start.pose, &map.esdf, &self.body, &self.config);

        // Keep the running trajectory while it serves.
        let keepable = current.as_ref().filter(|current| self.is_safe(map, current));
        if keepable.is_some_and(|current| self.still_serves(map, current, &horizon)) {
            return Ok("keeping the trajectory");
        }
        if current.is_none() && horizon.reaches_goal && self.has_arrived(start, &horizon) {
            return Ok("at the goal");
        }

        // Optimise, and fall back on the running trajectory or a stop along it.
        let purpose = Some((self.route.mission, self.speed_scale));
        let solved = self.solve(map, start, &horizon, current.as_ref());
        match solved.map(|trajectory| (trajectory, 0.0)) {
            Ok(fresh) if self.can_stop_in_sight(map, &fresh) => {
                let trajectory = fresh.0.transformed(odometry.map_from_odom.inverse());
                self.running = Some(Running { sent: TimedTrajectory { stamp: takeover, trajectory }, purpose });
                Ok("replanned")
            }
            failed => {
                if keepable.is_none() || self.purpose().is_some_and(|(mission, _)| mission != self.route.mission) {
                    self.brake(takeover);
                }
                failed.map(|_| "holding back from space that has not been seen")
            }
        }
    }

    fn purpose(&self) -> Option<(u64, f64)> {
        self.running.as_ref()?.purpose
    }

    fn advance_route(&mut self, pose: Pose) {
        // The news that a via is passed takes a moment to come round, and the robot must not turn back meanwhile.
        let next_via = self.route.waypoints.iter_mut().find(|waypoint| waypoint.via);
        if let Some(via) =
            next_via.filter(|via| (via.position - pose.position()).norm() < 0.8 * self.config.planner.via_tolerance)
        {
            via.via = false;
        }
        path::advance(&mut self.route.waypoints, pose);
    }

    fn solve(
        &mut self,
        map: &LocalMap,
        start: State,
        horizon: &Horizon,
        current: Option<&Current>,
    ) -> Result<Trajectory, PlanError> {
        let mut request = Request::new(start, self.slip.icr, &horizon.path);
        (request.end_tolerance, request.speed_scale, request.escape) =
            (horizon.end_tolerance(), self.speed_scale, true);
        request.warm = current.filter(|_| self.purpose().is_some()).map(|(running, t)| (running, *t));

        let mut trajectory = self.optimizers.any_gear.solve(&map.esdf, &request)?;
        // A lidar that does not look back will never see that space by reversing towards it.
        if self.frontier(map, &trajectory, 0.0).is_some_and(|frontier| frontier.reversing && frontier.distance < 0.5) {
            request.warm = None;
            trajectory = self.optimizers.forwards_only.solve(&map.esdf, &request).unwrap_or(trajectory);
        }
        self.speed_scale = self.speed_scale_for(self.frontier(map, &trajectory, 0.0));
        Ok(trajectory)
    }

    fn frontier(&self, map: &LocalMap, trajectory: &Trajectory, from_t: f64) -> Option<Frontier> {
        let robot = &self.config.robot;
        let range = robot.max_speed.powi(2) / (2.0 * GENTLE_BRAKING * robot.max_acceleration) + 0.3 * robot.max_speed;
        self.sight.frontier(map, trajectory, from_t, range)
    }

    fn speed_scale_for(&self, frontier: Option<Frontier>) -> f64 {
        let robot = &self.config.robot;
        let speed = |frontier: Frontier| (2.0 * GENTLE_BRAKING * robot.max_acceleration * frontier.distance).sqrt();
        frontier.map_or(1.0, |frontier| (speed(frontier) / robot.max_speed).clamp(LEAST_SPEED_SCALE, 1.0))
    }

    /// Whether a stop that starts only at the next cycle still ends in space that has been seen.
    fn can_stop_in_sight(&self, map: &LocalMap, (trajectory, t): &Current) -> bool {
        let next_cycle = t + self.config.replanning.rate.recip();
        let stops_at = || Braking::new(trajectory, next_cycle, &self.config.robot).stops_at();
        self.frontier(map, trajectory, *t).is_none_or(|frontier| stops_at() < frontier.t)
    }

    /// Whether the rest of the trajectory keeps `room`, or half of what it has at its two ends if that is less.
    fn is_clear(&self, map: &LocalMap, (trajectory, t): &Current, room: f64) -> bool {
        let at_ends = [trajectory.pose(*t), trajectory.end()].map(|pose| map.esdf.body_clearance(&self.body, pose));
        let room = room.min(at_ends[0] / 2.0).min(at_ends[1] / 2.0).max(0.0);
        verify::first_contact(trajectory, *t, &map.esdf, &self.body, room).is_none()
    }

    fn is_safe(&self, map: &LocalMap, current: &Current) -> bool {
        self.is_clear(map, current, 0.0) && self.can_stop_in_sight(map, current)
    }

    /// Whether optimising again would gain nothing.
    fn still_serves(&self, map: &LocalMap, current @ (trajectory, t): &Current, horizon: &Horizon) -> bool {
        let Some((_, planned_scale)) = self.purpose().filter(|(mission, _)| *mission == self.route.mission) else {
            return false;
        };
        let ends_well = if horizon.reaches_goal {
            self.is_at_end(trajectory.end(), horizon, 0.5)
        } else {
            horizon.path.last().is_some_and(|end| (end.position - trajectory.end().position()).norm() < 0.4)
        };
        let is_finishing = horizon.reaches_goal && trajectory.duration() - t < 1.0;
        let is_apt = || (self.speed_scale_for(self.frontier(map, trajectory, *t)) / planned_scale - 1.0).abs() < 0.1;
        ends_well
            && (is_finishing || *t < REFRESH && is_apt())
            && self.is_clear(map, current, self.config.planner.margin / 2.0)
    }

    fn has_arrived(&self, state: State, horizon: &Horizon) -> bool {
        self.is_at_end(state.pose, horizon, 0.9) && !horizon.path.iter().any(|waypoint| waypoint.via)
    }

    /// Whether a pose is within a `share` of the goal's tolerances.
    fn is_at_end(&self, pose: Pose, horizon: &Horizon, share: f64) -> bool {
        let tolerances = &self.config.navigator;
        horizon.path.last().map(|end| Pose::at(end.position, end.yaw.unwrap_or(pose.yaw))).is_some_and(|goal| {
            pose.distance(&goal) < (share * tolerances.position_tolerance).max(0.011)
                && pose.turn_to(&goal).abs() < share * tolerances.yaw_tolerance
        })
    }
}

/// The state in `map` at `time`, if the robot goes on as it was measured.
fn measured_state(odometry: &Odometry, time: f64) -> State {
    let velocity = odometry.velocity;
    if velocity.is_at_rest() {
        return State::at_rest(odometry.in_map());
    }
    let pose = odometry.in_map().advanced(velocity, time - odometry.stamp);
    State { speed: velocity.forward, yaw_rate: velocity.yaw_rate, ..State::at_rest(pose) }
}
