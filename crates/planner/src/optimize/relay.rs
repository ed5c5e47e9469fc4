//! Very long routes, solved as a relay of overlapping stretches.
//!
//! One line search serves all segments, so each tight place slows the others down. Stretches keep the time linear in
//! the route's length, and confine a fallback to the stretch that needs it.

use ddnav_core::config::{PlannerConfig, RobotConfig};
use ddnav_core::msg::Waypoint;
use ddnav_core::{PlanError, Trajectory};

use super::Request;
use super::agility::segment_time;
use super::spline::{Segment, Spline};
use super::warm::Follower;

/// How near a stretch must get to the place where its path was cut, in metres.
const CUT_TOLERANCE: f64 = 0.5;
/// About how many segments a stretch has.
const SEGMENTS: f64 = 40.0;

/// The settings of a relay.
pub(super) struct Relay {
    /// The length of a stretch, in metres.
    length: f64,
    /// How long before its end a stretch hands over to the next, in seconds.
    overlap: f64,
    via_tolerance: f64,
}

impl Relay {
    pub(super) fn new(robot: &RobotConfig, settings: &PlannerConfig, speed_scale: f64) -> Self {
        let speed = speed_scale * robot.max_speed;
        let segment_time = segment_time(settings, speed);
        let overlap = speed / robot.max_acceleration + 2.0 * segment_time;
        let length = (speed * (SEGMENTS * segment_time).max(4.0 * overlap)).max(10.0);
        Self { length, overlap, via_tolerance: settings.via_tolerance }
    }

    /// The first stretch of a path, or `None` if that would leave less than half a stretch.
    pub(super) fn first_stretch(&self, path: &[Waypoint]) -> Option<Vec<Waypoint>> {
        let (mut length, mut stretch) = (0.0, None);
        for (index, pair) in path.windows(2).enumerate() {
            let step = (pair[1].position - pair[0].position).norm();
            if stretch.is_none() && length + step > self.length {
                let cut = pair[0].position.lerp(&pair[1].position, (self.length - length) / step);
                stretch = Some([&path[..=index], &[cut.into()]].concat());
            }
            length += step;
            if length > 1.5 * self.length {
                return stretch;
            }
        }
        None
    }

    /// Solves stretch after stretch and joins them. The result is yet to be verified as a whole.
    pub(super) fn run(
        &self,
        request: &Request,
        mut solve: impl FnMut(&Request) -> Result<Trajectory, PlanError>,
    ) -> Option<Spline> {
        let (mut start, mut path, mut whole) = (request.start, request.path.to_vec(), None::<Spline>);
        loop {
            let stretch = self.first_stretch(&path);
            let end_tolerance = if stretch.is_some() { CUT_TOLERANCE } else { request.end_tolerance };
            let (part, escape) = (stretch.as_deref().unwrap_or(&path), request.escape && whole.is_none());
            let trajectory =
                solve(&Request { start, path: part, end_tolerance, escape, warm: None, ..*request }).ok()?;
            let handover = if stretch.is_some() { trajectory.duration() - self.overlap } else { f64::INFINITY };
            let knots = &trajectory.knots()[..trajectory.knots().partition_point(|knot| knot.t < handover)];
            let spline = whole.get_or_insert_with(|| Spline::new((&trajectory.state(0.0)).into()));
            spline.segments.extend(knots.windows(2).map(|pair| Segment::between(&pair[0], &pair[1])));
            if stretch.is_none() {
                return whole;
            }
            let first = Follower::new(&path[1..], &trajectory);
            let follower = first.along(&trajectory, self.via_tolerance).nth(knots.len().checked_sub(2)?)?;
            // Each stretch must get well ahead, or the relay might never end.
            if first.remaining() - follower.remaining() < self.length / 4.0 {
                return None;
            }
            start = trajectory.state(knots.last()?.t);
            path = [&[start.pose.into()], follower.ahead].concat();
        }
    }
}
