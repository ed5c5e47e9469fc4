//! The slow trajectory that needs no optimiser: brake, then turn on the spot and drive straight by turns.

use super::course::Course;
use super::spline::{Motion, Segment, Spline};
use crate::envelope::{Envelope, REACTION_TIME};

/// The share of each limit that is used.
const EFFORT: f64 = 0.95;

/// Brakes to rest from the spline's end, with speed and yaw rate falling together, so along the present arc.
pub(super) fn brake(spline: &mut Spline, envelope: &Envelope) {
    let from = *spline.end();
    if from.is_at_rest() {
        return;
    }
    // The accelerations ramp to a constant value, hold it, and ramp to zero.
    let ramp = REACTION_TIME;
    let yaw_rate = from.yaw_rate + from.yaw_acceleration * ramp / 2.0;
    let speed = from.speed + from.acceleration * ramp / 2.0;
    let time = ((yaw_rate / envelope.yaw_acceleration).abs().max((speed / envelope.acceleration).abs()) / 0.999)
        .max(2.0 * ramp);
    let held = [-yaw_rate / time, -speed / time];
    for (duration, accelerations) in [(ramp, held), (time - ramp, held), (ramp, [0.0; 2])] {
        push_ramp(spline, duration, accelerations);
    }
    if let Some(Segment { end, .. }) = spline.segments.last_mut() {
        *end = Motion::at_rest(end.yaw);
    }
}

/// Appends a segment of constant jerk that ends with these accelerations of yaw and arc length.
fn push_ramp(spline: &mut Spline, duration: f64, accelerations: [f64; 2]) {
    let from = spline.end();
    let integrate = |[value, rate, first]: [f64; 3], last: f64| {
        [
            value + duration * (rate + duration * (2.0 * first + last) / 6.0),
            rate + duration * (first + last) / 2.0,
            last,
        ]
    };
    let yaw = integrate([from.yaw, from.yaw_rate, from.yaw_acceleration], accelerations[0]);
    let arc = integrate([0.0, from.speed, from.acceleration], accelerations[1]);
    spline.segments.push(Segment { end: Motion::from_axes(yaw, arc), arc: arc[0], duration });
}

/// Follows a course exactly from the spline's end, which must be at rest.
pub(super) fn turn_and_drive(spline: &mut Spline, course: &Course, envelope: &Envelope) {
    for leg in &course.legs {
        turn(spline, leg.heading, envelope);
        let top = envelope.top_speed(leg.length > 0.0);
        for (duration, arc, speed) in rest_to_rest(leg.length, top, envelope.acceleration) {
            spline.segments.push(Segment { end: Motion { speed, ..Motion::at_rest(spline.end().yaw) }, arc, duration });
        }
    }
    turn(spline, course.final_yaw, envelope);
}

fn turn(spline: &mut Spline, heading: f64, envelope: &Envelope) {
    let angle = heading - spline.end().yaw;
    for (duration, change, yaw_rate) in rest_to_rest(angle, envelope.yaw_rate, envelope.yaw_acceleration) {
        let end = Motion { yaw_rate, ..Motion::at_rest(spline.end().yaw + change) };
        spline.segments.push(Segment { end, arc: 0.0, duration });
    }
}

/// The duration, change and final rate of each phase of a move along one axis. The rate rises as a cubic, whose
/// steepest slope is one and a half times its mean.
fn rest_to_rest(change: f64, top_rate: f64, acceleration: f64) -> impl Iterator<Item = (f64, f64, f64)> {
    const SHORTEST_RAMP: f64 = 0.2;
    let mean_acceleration = EFFORT * acceleration / 1.5;
    let ramp =
        ((EFFORT * top_rate).min((change.abs() * mean_acceleration).sqrt()) / mean_acceleration).max(SHORTEST_RAMP);
    let cruise =
        Some(change.abs() / (EFFORT * top_rate) - ramp).filter(|&time| time > 0.0).map_or(0.0, |time| time.max(0.05));
    let rate = change / (ramp + cruise);
    let phases = [(ramp, rate * ramp / 2.0, rate), (cruise, rate * cruise, rate), (ramp, rate * ramp / 2.0, 0.0)];
    phases.into_iter().filter(move |&(duration, ..)| duration > 0.0 && change.abs() > 1e-7 && top_rate > 0.0)
}
