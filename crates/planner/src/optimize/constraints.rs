//! Turns a task into the constraints on each segment, with their first weights.

use ddnav_core::Point;

use super::basis::{LANES, LAST_LANE, Lanes, lane_time};
use super::cost::Iterate;
use super::margins::Margins;
use super::problem::{Pull, Stage};
use super::spline::{Segment, Spline};
use super::task::Task;
use crate::envelope::LATERAL;

/// The share of each limit aimed at from rest, and from a moving start, where time cannot be stretched afterwards.
const AIM_FROM_REST: f64 = 0.99;
const AIM_MOVING: f64 = 0.985;
/// The least speed aimed at by a robot that may not reverse, in m/s.
const CREEP: f64 = 2.5e-3;
/// How far before the goal, and after the start, the gear of the guess is held, in metres.
const HELD_LENGTH: f64 = 1.0;

/// How one attempt treats its guess.
#[derive(Clone, Copy)]
pub(super) struct Manner {
    /// The factor on the first weights. Higher ones stay nearer to a feasible guess, and are slower to leave a poor one.
    pub stiffness: f32,
    /// Whether to arrive in the gear of the guess, rather than overshoot and come back to save a moment in the turn.
    pub holds_gear: bool,
    /// Whether to set off forwards if the guess does.
    pub starts_forwards: bool,
}

/// The constraints of one attempt at a task.
pub(super) struct Constraints<'a> {
    pub task: &'a Task<'a>,
    pub margins: &'a Margins,
    pub manner: Manner,
}

impl Constraints<'_> {
    pub(super) fn load_weight(&self) -> f32 {
        2.0 * self.manner.stiffness
    }

    /// Per square metre. A slow robot loses more time by a detour, so it presses harder against obstacles and its goal.
    pub(super) fn position_weight(&self) -> f32 {
        50.0 * self.manner.stiffness * (3.0 / self.task.envelope.speed as f32).clamp(1.0, 10.0)
    }

    /// The weight on the goal without which a very short trip would rather not be made at all.
    fn short_trip_weight(&self) -> f64 {
        let task = self.task;
        let distances = task.waypoints.iter().map(|waypoint| (waypoint.position - task.start.pose.position()).norm());
        30.0 / distances.fold(2.0 * task.end_tolerance, f64::max).powi(2)
    }

    /// The weights of preprocessing: along the path, and at its end.
    pub(super) fn tracking_weights(&self) -> [f64; 2] {
        let weight = f64::from(self.position_weight());
        [weight / 20.0, (weight / 4.0).max(self.short_trip_weight())]
    }

    /// Gives each segment a stage with only the limits and the gear.
    pub(super) fn set_limits(&self, stages: &mut Vec<Stage>, spline: &Spline) {
        stages.clear();
        stages.resize(spline.segments.len(), Stage { load_weight: self.load_weight(), ..Stage::default() });
        self.set_bounds(stages, spline);
        let moving = spline.start.speed != 0.0;
        if let Some((count, gear)) = held_gear(spline.segments.iter().rev(), moving).filter(|_| self.manner.holds_gear)
        {
            stages.iter_mut().rev().take(count).for_each(|stage| stage.gear = gear);
        }
        if let Some((count, 1.0)) = held_gear(spline.segments.iter(), false).filter(|_| self.manner.starts_forwards) {
            stages[..count].iter_mut().for_each(|stage| stage.gear = 1.0);
        }
        if f64::from(stages[0].gear) * spline.start.speed < 0.0 {
            stages[0].gear = 0.0;
        }
    }

    /// Sets what each load may be: a little under its limit, or on the way down to that from a start above it.
    pub(super) fn set_bounds(&self, stages: &mut [Stage], spline: &Spline) {
        let envelope = self.task.envelope;
        let usual = if spline.start.is_at_rest() { AIM_FROM_REST } else { AIM_MOVING };
        for index in 0..envelope.count() {
            let no_reversing = envelope.face(index).filter(|face| face.forbids_reversing());
            let aim = no_reversing.map_or(usual, |face| 1.0 + face.speed * CREEP.min(0.004 * envelope.speed));
            let ((load, growth), rate) = (envelope.load(index, &self.task.start), envelope.recovery_rate(index));
            let (mut begun, mut descending) = (0.0, index >= LATERAL && load > aim - 0.05);
            for (stage, segment) in stages.iter_mut().zip(&spline.segments) {
                let bound = |lane| descent(load, growth, rate, begun + lane_time(lane) * segment.duration).max(aim);
                stage.bounds[index] = if descending { Lanes::from_fn(bound) } else { Lanes([aim as f32; LANES]) };
                descending &= stage.bounds[index][LAST_LANE] > aim as f32;
                begun += segment.duration;
            }
            // The creeping can only set in gradually after the start, and fade before the end.
            for lane in (0..LANES).filter(|_| no_reversing.is_some()) {
                for (stage, u) in [(0, lane_time(lane)), (stages.len() - 1, 1.0 - lane_time(lane))] {
                    let bound = &mut stages[stage].bounds[index][lane];
                    *bound = bound.max((1.0 - (1.0 - aim) * u * u) as f32);
                }
            }
        }
    }

    /// Adds the obstacles, the vias and the goal. Needs an evaluated iterate.
    pub(super) fn add_places(&self, stages: &mut [Stage], iterate: &Iterate) {
        let (task, weight) = (self.task, self.position_weight());
        for (stage, samples) in stages.iter_mut().zip(&iterate.samples) {
            (stage.room_weight, stage.margins) = (weight, self.margins.wanted(samples));
        }
        let pull = |lane, target, tolerance| Pull { tolerance, ..Pull::new(lane, task.icr_x, target, weight.into()) };
        let mut sample = 0;
        for (via, length) in task.vias() {
            sample = self.sample_nearest(iterate, via, length, sample);
            let pull =
                Pull { radius: 0.8 * task.via_tolerance, ..pull(sample % LANES, via, 0.95 * task.via_tolerance) };
            stages[sample / LANES].pulls.push(pull);
        }
        let mut goal = pull(LAST_LANE, task.goal.position, 0.9 * task.end_tolerance);
        if self.short_trip_weight() > goal.weight {
            // So strong a pull must not insist on the last millimetres, which only a wiggle could make up.
            (goal.weight, goal.radius) = (self.short_trip_weight(), 0.4 * task.end_tolerance);
        }
        stages[stages.len() - 1].pulls.push(goal);
    }

    /// The sample from `earliest` on that best suits a via, which is `length` along the path. That length tells the
    /// passes of a route that doubles back apart.
    fn sample_nearest(&self, iterate: &Iterate, via: Point, length: f64, earliest: usize) -> usize {
        let (mut previous, mut travelled, mut best) = (self.task.start.pose.position(), 0.0, (f64::INFINITY, earliest));
        for index in 0..iterate.spline.segments.len() * LANES {
            let point = iterate.samples[index / LANES].point(index % LANES, self.task.icr_x);
            (travelled, previous) = (travelled + (point - previous).norm(), point);
            let misfit = (point - via).norm() + 0.2 * (travelled - length).abs();
            if index >= earliest && misfit < best.0 {
                best = (misfit, index);
            }
        }
        best.1
    }
}

/// How many of the segments cover the held length, and their gear, if they all have the same.
/// With `or_all`, fewer metres will do if there are no more.
fn held_gear<'a>(segments: impl Iterator<Item = &'a Segment>, or_all: bool) -> Option<(usize, f32)> {
    let (mut count, mut forwards, mut backwards) = (0, 0.0, 0.0);
    for segment in segments {
        (count, forwards, backwards) =
            (count + 1, forwards + segment.arc.max(0.0), backwards + (-segment.arc).max(0.0));
        if forwards + backwards > HELD_LENGTH {
            break;
        }
    }
    let enough = forwards + backwards > if or_all { HELD_LENGTH / 10.0 } else { HELD_LENGTH };
    (enough && f64::min(forwards, backwards) < 5e-3).then_some((count, if forwards > backwards { 1.0 } else { -1.0 }))
}

/// The highest load allowed at a time after a start with this load and growth: it turns downwards smoothly, and then
/// falls at `rate`. A start within the limit stays so.
fn descent(load: f64, growth: f64, rate: f64, t: f64) -> f64 {
    const TURNING_TIME: f64 = 0.4;
    let (growth, bend) = (growth.max(-rate), rate / TURNING_TIME);
    let turning = t.min((growth + rate) / bend);
    (load + turning * (growth - bend * turning / 2.0) - rate * (t - turning)).min(load.max(0.996))
}
