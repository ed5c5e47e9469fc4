//! Truncation: the stretch of a route that is optimised in one cycle.

use ddnav_core::msg::Waypoint;
use ddnav_core::{Body, Config, Pose};
use ddnav_map::Esdf;

use super::path;

/// Spacing of the places at which a route may be cut, in metres.
const STEP: f64 = 0.2;
/// A goal that lacks room is aimed at from this near, in metres. Further off, it may only be at the window's edge.
const NEAR: f64 = 4.0;
/// How far from the goal, and from the end of a truncated path, a trajectory may end, in metres.
const END_TOLERANCES: [f64; 2] = [0.01, 0.1];

/// A path from the robot that lies within the local map.
pub(super) struct Horizon {
    pub(super) path: Vec<Waypoint>,
    pub(super) reaches_goal: bool,
}

impl Horizon {
    /// `route` starts at its point nearest to `start`, and has at least two waypoints.
    pub(super) fn new(route: &[Waypoint], start: Pose, esdf: &Esdf, body: &Body, config: &Config) -> Self {
        let mut path = route.to_vec();
        let first = Waypoint { yaw: route[0].yaw.map(|_| start.yaw), ..start.position().into() };
        let room = (0.8 * body.inner_radius()).min(0.9 * esdf.clearance(first.position)).max(0.0);
        if esdf.segment_is_clear(first.position, route[1].position, room) || route[0].yaw.is_some() {
            path[0] = first;
        } else {
            path.insert(0, first);
        }
        let cut = place_to_cut(&path, esdf, body, config);
        if let Some((end, next)) = cut {
            path.splice(next.., [end]);
        }
        Self { path, reaches_goal: cut.is_none() }
    }

    pub(super) fn end_tolerance(&self) -> f64 {
        END_TOLERANCES[usize::from(!self.reaches_goal)]
    }
}

/// The last place within the horizon and the local map that has room to stop, unless the goal itself is within reach.
fn place_to_cut(path: &[Waypoint], esdf: &Esdf, body: &Body, config: &Config) -> Option<(Waypoint, usize)> {
    let (length, goal) = (path::length(path), path.last()?);
    let is_mapped = |place: &(Waypoint, usize)| esdf.lattice().cell(place.0.position).is_some();
    let steps = (config.replanning.horizon.min(length) / STEP) as usize;
    let mapped = (1..=steps).take_while(|&step| path::point_at(path, step as f64 * STEP).is_none_or(|p| is_mapped(&p)));
    let mapped = mapped.count();
    let room = |&(waypoint, next): &(Waypoint, usize)| {
        let leg = path[next].position - path[next - 1].position;
        esdf.body_clearance(body, Pose::at(waypoint.position, waypoint.yaw.unwrap_or(leg.y.atan2(leg.x))))
    };
    let last = (*goal, path.len() - 1);
    let is_whole = mapped == steps && length <= config.replanning.horizon && is_mapped(&last);
    if is_whole && (length < NEAR || room(&last) > config.planner.margin / 2.0) {
        return None;
    }
    let places =
        || (mapped.div_ceil(2).max(1)..=mapped).rev().filter_map(|step| path::point_at(path, step as f64 * STEP));
    let roomy = places().find(|place| room(place) >= config.planner.margin);
    roomy.or_else(|| places().max_by(|a, b| room(a).total_cmp(&room(b))))
}
