//! One request, with all that follows from it before optimising, and the final check of any answer to it.

use ddnav_core::msg::Waypoint;
use ddnav_core::{Body, Failure, PlanError, Point, State, Trajectory, wrap_angle};
use ddnav_map::Esdf;

use super::Request;
use super::spline::{Segment, Spline};
use crate::envelope::{Envelope, FIRST_FACE};
use crate::verify::{self, first_overload, peak_load};

/// How far outside the map, or inside an obstacle, a waypoint may lie, in metres.
const MAX_EXCURSION: f64 = 20.0;
/// How much deeper than at the start a body that is driving out of contact may get, in metres.
const ESCAPE_SLACK: f64 = 2e-3;
/// The room at which it is out, in metres.
const ESCAPED: f64 = 1e-3;

/// Why a spline cannot be used.
#[derive(Clone, Copy, Debug, PartialEq)]
pub(super) enum Flaw {
    /// This segment may break a limit.
    Overload(usize),
    /// The body may touch an obstacle in this segment.
    Contact(usize),
    /// It misses the goal or a via.
    Astray,
    /// Its numbers are not finite.
    Malformed,
}

/// What a trajectory must do.
pub(super) struct Task<'a> {
    pub esdf: &'a Esdf,
    pub body: &'a Body,
    pub envelope: &'a Envelope,
    /// With its accelerations cut back where they would break a limit at once.
    pub start: State,
    pub untrimmed_start: State,
    pub icr_x: f64,
    /// The waypoints after the start; the last is `goal`.
    pub waypoints: &'a [Waypoint],
    pub goal: Waypoint,
    pub end_tolerance: f64,
    pub via_tolerance: f64,
    /// The clearance at the start, if the body begins in contact and is to drive out.
    pub overlap: Option<f64>,
}

impl<'a> Task<'a> {
    /// Needs at least one waypoint.
    pub(super) fn new(
        esdf: &'a Esdf,
        body: &'a Body,
        envelope: &'a Envelope,
        request: &Request,
        waypoints: &'a [Waypoint],
        via_tolerance: f64,
    ) -> Result<Self, PlanError> {
        if !waypoints.iter().all(|waypoint| esdf.distance(waypoint.position) > -MAX_EXCURSION) {
            return Err(Failure::GoalOutside.because("the path leaves the map"));
        }
        let room = esdf.body_clearance(body, request.start.pose);
        let overlap = (room < verify::CLOSED).then_some(room);
        if overlap.is_some() && (!request.escape || room < -body.outer_radius()) {
            return Err(Failure::StartOccupied.because("the body touches an obstacle at the start"));
        }
        Ok(Self {
            esdf,
            body,
            envelope,
            start: envelope.trim(&request.start),
            untrimmed_start: request.start,
            icr_x: request.icr.x,
            waypoints,
            goal: waypoints[waypoints.len() - 1],
            end_tolerance: request.end_tolerance,
            via_tolerance,
            overlap,
        })
    }

    pub(super) fn pivot(&self) -> Point {
        self.start.pose.transform(Point::new(self.icr_x, 0.0))
    }

    /// The vias before the goal, each with the length of path that leads to it.
    pub(super) fn vias(&self) -> impl Iterator<Item = (Point, f64)> + '_ {
        let before_goal = self.waypoints[..self.waypoints.len() - 1].iter();
        let measured = before_goal.scan((self.start.pose.position(), 0.0), |(from, length), waypoint| {
            (*length, *from) = (*length + (waypoint.position - *from).norm(), waypoint.position);
            Some((waypoint, *length))
        });
        measured.filter(|(waypoint, _)| waypoint.via).map(|(waypoint, length)| (waypoint.position, length))
    }

    /// Removes what is left of an optimised spline's violations of the limits, where that can be done exactly.
    pub(super) fn polish(&self, spline: &mut Spline) -> Result<(), Flaw> {
        if let Some(face) = self.envelope.faces.iter().position(|face| face.forbids_reversing()) {
            self.remove_reversing(spline, FIRST_FACE + face)?;
        }
        if spline.start.is_at_rest() {
            spline.stretch(self.needed_stretch(spline));
        }
        Ok(())
    }

    /// The factor on time that brings the highest load to its limit. It is below one if that load is just short of it.
    fn needed_stretch(&self, spline: &Spline) -> f64 {
        const SLACK: f64 = 0.98;
        let mut factor = SLACK;
        for segment in (0..spline.segments.len()).map(|index| spline.quintics(index)) {
            for index in 0..self.envelope.count() {
                factor = match self.envelope.face(index) {
                    Some(face) if face.forbids_reversing() => factor,
                    Some(_) => peak_load(self.envelope, index, &segment, factor),
                    None => peak_load(self.envelope, index, &segment, factor * factor).sqrt(),
                };
            }
        }
        if factor > SLACK + 1e-9 { factor * (1.0 + 3e-5) } else { 1.0 }
    }

    /// Lifts the speed where it dips just below zero, which lengthens the path by a hair.
    fn remove_reversing(&self, spline: &mut Spline, load: usize) -> Result<(), Flaw> {
        const MOST_LIFT: f64 = 3e-3;
        for Segment { end, .. } in spline.segments.iter_mut().filter(|segment| segment.end.speed <= 0.0) {
            (end.speed, end.acceleration) = (0.0, 0.0);
        }
        for index in usize::from(spline.start.speed < 0.0)..spline.segments.len() {
            let (arc, mut lift) = (spline.segments[index].arc, 1e-6);
            while peak_load(self.envelope, load, &spline.quintics(index), 1.0 + 1e-12) > 1.0 + 1e-12 {
                if lift > MOST_LIFT {
                    return Err(Flaw::Overload(index));
                }
                (spline.segments[index].arc, lift) = (arc + lift, 2.0 * lift);
            }
        }
        Ok(())
    }

    /// The spline as a trajectory, if it provably does the task.
    pub(super) fn verify(&self, spline: &Spline) -> Result<Trajectory, Flaw> {
        let trajectory = spline.trajectory(self.start.pose.position(), self.icr_x).map_err(|_| Flaw::Malformed)?;
        if !(self.arrives(&trajectory) && spline.end().is_at_rest() && self.passes_vias(&trajectory)) {
            return Err(Flaw::Astray);
        }
        if let Some(segment) = first_overload(&trajectory, self.envelope) {
            return Err(Flaw::Overload(segment));
        }
        match self.first_contact(&trajectory) {
            Some(t) => Err(Flaw::Contact(trajectory.knots().partition_point(|knot| knot.t < t).saturating_sub(1))),
            None => Ok(trajectory),
        }
    }

    fn arrives(&self, trajectory: &Trajectory) -> bool {
        let end = trajectory.end();
        (end.position() - self.goal.position).norm() <= self.end_tolerance
            && self.goal.yaw.is_none_or(|yaw| wrap_angle(end.yaw - yaw).abs() <= (self.end_tolerance / 20.0).min(0.05))
    }

    fn passes_vias(&self, trajectory: &Trajectory) -> bool {
        let (top_speed, mut t) = (self.envelope.speed.max(self.envelope.reverse_speed), 0.0);
        let top_speed = top_speed.max(self.start.speed.abs()) + self.icr_x.abs() * self.envelope.yaw_rate;
        self.vias().all(|(via, _)| {
            loop {
                let gap = (trajectory.pose(t).position() - via).norm() - self.via_tolerance;
                if gap <= 0.0 || t > trajectory.duration() {
                    return gap <= 0.0;
                }
                t += (gap + 0.02 * self.via_tolerance) / top_speed;
            }
        })
    }

    fn first_contact(&self, trajectory: &Trajectory) -> Option<f64> {
        let Some(overlap) = self.overlap else {
            return verify::first_contact(trajectory, 0.0, self.esdf, self.body, 0.0);
        };
        let mut least = overlap.min(0.0) - ESCAPE_SLACK;
        let contact = verify::advance(trajectory, 0.0, self.body, |t| {
            let room = self.esdf.body_clearance(self.body, trajectory.pose(t));
            least = if room > ESCAPED { 0.0 } else { least };
            room - least
        });
        contact.or((least < 0.0).then(|| trajectory.duration()))
    }
}
