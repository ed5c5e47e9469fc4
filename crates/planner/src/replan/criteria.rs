//! Whether a trajectory is safe, and whether it is still worth keeping.

use ddnav_core::{Body, Config, Pose, Trajectory};
use ddnav_map::LocalMap;

use super::braking::Braking;
use super::horizon::Horizon;
use super::sight::{Frontier, Sight};
use crate::verify;

/// A trajectory that still serves is optimised again after this long, unless it ends within the second time. Seconds.
const REFRESH: f64 = 0.4;
const FINISHING: f64 = 1.0;
/// It is optimised again as soon as the end of a truncated route has moved this far, in metres.
const END_MOVED: f64 = 0.4;
/// Speed is limited so that this share of the braking power stops the robot before unseen space.
const GENTLE_BRAKING: f64 = 0.4;
const LEAST_SPEED_SCALE: f64 = 0.15;

/// A trajectory in the map frame, and its own time at the next moment of taking over.
pub(super) type Current = (Trajectory, f64);

pub(super) struct Criteria {
    config: Config,
    pub(super) body: Body,
    sight: Sight,
}

impl Criteria {
    pub(super) fn new(config: &Config) -> Self {
        let body = config.robot.body();
        Self { config: config.clone(), sight: Sight::new(&body), body }
    }

    /// Where the trajectory leaves what has been seen, if that is near enough to limit the speed.
    pub(super) fn frontier(&self, map: &LocalMap, trajectory: &Trajectory, from_t: f64) -> Option<Frontier> {
        let robot = &self.config.robot;
        let range = robot.max_speed.powi(2) / (2.0 * GENTLE_BRAKING * robot.max_acceleration) + 0.3 * robot.max_speed;
        self.sight.frontier(map, trajectory, from_t, range)
    }

    pub(super) fn speed_scale_for(&self, frontier: Option<Frontier>) -> f64 {
        let robot = &self.config.robot;
        let speed = |frontier: Frontier| (2.0 * GENTLE_BRAKING * robot.max_acceleration * frontier.distance).sqrt();
        frontier.map_or(1.0, |frontier| (speed(frontier) / robot.max_speed).clamp(LEAST_SPEED_SCALE, 1.0))
    }

    /// Whether a stop that starts only at the next cycle still ends in space that has been seen.
    pub(super) fn can_stop_in_sight(&self, map: &LocalMap, (trajectory, t): &Current) -> bool {
        let next_cycle = t + self.config.replanning.rate.recip();
        let stops_at = || Braking::new(trajectory, next_cycle, &self.config.robot).stops_at();
        self.frontier(map, trajectory, *t).is_none_or(|frontier| stops_at() < frontier.t)
    }

    pub(super) fn is_safe(&self, map: &LocalMap, current: &Current) -> bool {
        self.is_clear(map, current, 0.0) && self.can_stop_in_sight(map, current)
    }

    /// Whether optimising again would gain nothing over a trajectory that was planned with this speed scale.
    pub(super) fn still_serves(&self, map: &LocalMap, current: &Current, horizon: &Horizon, scale: f64) -> bool {
        let (trajectory, t) = current;
        let ends_well = if horizon.reaches_goal {
            self.is_at_end(trajectory.end(), horizon, 0.5)
        } else {
            horizon.path.last().is_some_and(|end| (end.position - trajectory.end().position()).norm() < END_MOVED)
        };
        let is_finishing = horizon.reaches_goal && trajectory.duration() - t < FINISHING;
        let is_apt = || (self.speed_scale_for(self.frontier(map, trajectory, *t)) / scale - 1.0).abs() < 0.1;
        ends_well
            && (is_finishing || *t < REFRESH && is_apt())
            && self.is_clear(map, current, self.config.planner.margin / 2.0)
    }

    pub(super) fn has_arrived(&self, pose: Pose, horizon: &Horizon) -> bool {
        horizon.reaches_goal && self.is_at_end(pose, horizon, 0.9) && !horizon.path.iter().any(|waypoint| waypoint.via)
    }

    /// Whether the rest of the trajectory keeps `room`, or half of what it has at its two ends if that is less.
    fn is_clear(&self, map: &LocalMap, (trajectory, t): &Current, room: f64) -> bool {
        let at_ends = [trajectory.pose(*t), trajectory.end()].map(|pose| map.esdf.body_clearance(&self.body, pose));
        let room = room.min(at_ends[0] / 2.0).min(at_ends[1] / 2.0).max(0.0);
        verify::first_contact(trajectory, *t, &map.esdf, &self.body, room).is_none()
    }

    /// Whether a pose is within a `share` of the goal's tolerances, or as near as the optimiser aims.
    fn is_at_end(&self, pose: Pose, horizon: &Horizon, share: f64) -> bool {
        let tolerances = &self.config.navigator;
        horizon.path.last().map(|end| Pose::at(end.position, end.yaw.unwrap_or(pose.yaw))).is_some_and(|goal| {
            pose.distance(&goal) < (share * tolerances.position_tolerance).max(1.1 * horizon.end_tolerance())
                && pose.turn_to(&goal).abs() < share * tolerances.yaw_tolerance
        })
    }
}
