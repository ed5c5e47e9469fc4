//! Measures the violations after a round, and updates multipliers, weights and margins for the next.

use super::basis::{Lanes, lanes_in};
use super::constraints::Constraints;
use super::cost::Iterate;
use super::problem::{Problem, Samples, Stage};
use crate::envelope::FIRST_FACE;

/// A weight grows by this factor while its constraint is violated, up to `MAX_GROWTH` times its first value.
const GROWTH: f32 = 4.0;
const MAX_GROWTH: f32 = 300.0;
/// By how much a load may pass its bound, which lies that far below the limit.
const LOAD_TOLERANCE: f32 = 0.012;
/// From this round on, margins give way and any trajectory that is safe comes to be good enough.
const LATE_ROUND: usize = 2;

/// The worst violation of each kind, as a multiple of what can be tolerated.
#[derive(Clone, Copy, Debug, Default)]
pub(super) struct Violations {
    load: f32,
    room: f32,
    pull: f32,
}

impl Violations {
    pub(super) fn worst(problem: &Problem, iterate: &Iterate) -> Self {
        let each = (0..problem.stages.len()).map(|index| Self::of(problem, iterate, index));
        each.fold(Self::default(), |a, b| Self {
            load: a.load.max(b.load),
            room: a.room.max(b.room),
            pull: a.pull.max(b.pull),
        })
    }

    fn of(problem: &Problem, iterate: &Iterate, index: usize) -> Self {
        let (stage, samples, mut worst) = (&problem.stages[index], &iterate.samples[index], Self::default());
        for load in 0..problem.envelope.count() {
            // From rest, stretching time mends an acceleration at half the price of a speed.
            let price = if load < FIRST_FACE && iterate.spline.start.is_at_rest() { 0.5 } else { 1.0 };
            for lane in lanes_in(samples.active[load].into()) {
                let violation = samples.load_excess[load][lane] - stage.load_shifts[load][lane];
                worst.load = worst.load.max(price * violation / LOAD_TOLERANCE);
            }
        }
        for touch in &samples.touches {
            let margin = stage.margins[touch.lane];
            worst.room = worst.room.max((margin - touch.room) / (0.2 * margin.max(0.0) + 5e-4).min(0.01));
        }
        for pull in &stage.pulls {
            let miss = (samples.point(pull.lane, pull.lever) - pull.target).norm();
            worst.pull = worst.pull.max((miss / pull.tolerance) as f32);
        }
        worst
    }

    pub(super) fn largest(&self) -> f32 {
        self.load.max(self.room).max(self.pull)
    }

    /// Whether the iterate is worth verifying.
    pub(super) fn are_tolerable(&self, round: usize) -> bool {
        self.load.max(self.room) <= 1.0 + round.saturating_sub(LATE_ROUND) as f32 / 2.0 && self.pull <= 1.0
    }
}

pub(super) fn update_multipliers(constraints: &Constraints, problem: &mut Problem, iterate: &Iterate, round: usize) {
    let growth = |violation: f32, weight: f32, first: f32| {
        if violation > 0.5 && weight < MAX_GROWTH * first { GROWTH } else { 1.0 }
    };
    for (index, samples) in iterate.samples.iter().enumerate().take(problem.stages.len()) {
        let before = problem.stages[index].margins;
        problem.stages[index].margins = constraints.margins.fitted(&before, &mut problem.scene, samples);
        let violations = Violations::of(problem, iterate, index);
        let stage = &mut problem.stages[index];
        // The margin is a wish. Where it goes on contending with the limits, it gives way.
        let contended = !samples.touches.is_empty() && violations.room.max(violations.load / 2.0) > 1.0;
        stage.concessions += u8::from(contended && round >= LATE_ROUND);
        constraints.margins.concede(&mut stage.margins, stage.concessions);

        let factor = growth(violations.load, stage.load_weight, constraints.load_weight());
        stage.load_weight *= factor;
        for load in 0..problem.envelope.count() {
            stage.load_shifts[load] = Lanes(samples.load_excess[load].map(|excess| excess / factor));
        }
        let factor = growth(violations.room, stage.room_weight, constraints.position_weight());
        update_room(stage, samples, &before, factor);
        for pull in &mut stage.pulls {
            let factor = f64::from(growth(violations.pull / 2.0, pull.weight as f32, constraints.position_weight()));
            pull.shift = pull.excess(samples.point(pull.lane, pull.lever)) / factor;
            pull.weight *= factor;
        }
    }
}

/// `before` are the margins that the samples were taken with, and `factor` is the growth of the weight.
fn update_room(stage: &mut Stage, samples: &Samples, before: &Lanes, factor: f32) {
    stage.room_weight *= factor;
    stage.room_shifts.clear();
    stage.largest_room_shift = Lanes::ZERO;
    for touch in &samples.touches {
        let given_up = (before[touch.lane] - stage.margins[touch.lane]).max(0.0);
        let shift = ((touch.excess - given_up) / factor).clamp(0.0, 1.0);
        stage.room_shifts.resize(stage.room_shifts.len().max(touch.disc + 1), Lanes::ZERO);
        stage.room_shifts[touch.disc][touch.lane] = shift;
        stage.largest_room_shift[touch.lane] = stage.largest_room_shift[touch.lane].max(shift);
    }
}
