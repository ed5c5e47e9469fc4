//! The augmented Lagrangian method: minimise, update the multipliers, and repeat until the result passes verification.

use ddnav_core::{Point, Trajectory};

use super::basis::{LANES, LAST_LANE, Lanes, lane_time, lanes_in};
use super::cost::Iterate;
use super::guess::Guess;
use super::margins::Margins;
use super::problem::{Problem, Pull, Samples, Stage};
use super::task::{Flaw, Task};
use super::Minimiser;
use crate::envelope::{FIRST_FACE, LATERAL};

/// Weights grow by this factor while their constraint is violated, up to `MAX_GROWTH` times their first value.
const GROWTH: f32 = 3.0;
const MAX_GROWTH: f32 = 300.0;
/// A run is given up when a violation of this many tolerances has hardly shrunk in `PATIENCE` rounds.
const HOPELESS: f32 = 5.0;
const PATIENCE: usize = 4;

/// The least speed aimed at by a robot that may not reverse, in m/s.
const CREEP: f64 = 2.5e-3;

/// One optimisation, from a guess to a verified trajectory.
pub(super) struct Alm<'a, 'b> {
    pub task: &'a Task<'a>,
    pub margins: &'a Margins,
    pub problem: &'a mut Problem<'b>,
    pub minimiser: &'a mut Minimiser,
    pub iterate: &'a mut Iterate,
    /// The factor on the first weights. Higher ones stay nearer to a feasible guess, and converge more slowly.
    pub stiffness: f32,
}

/// The worst violation of each kind, as a multiple of what can be tolerated.
#[derive(Clone, Copy, Debug, Default)]
struct Violations {
    load: f32,
    room: f32,
    pull: f64,
}

impl Alm<'_, '_> {
    pub(super) fn run(&mut self, guess: Guess) -> Result<Trajectory, Flaw> {
        self.iterate.spline = guess.spline;
        self.minimiser.reset();
        self.set_up_stages();
        if !guess.targets.is_empty() {
            self.preprocess(&guess.targets);
        }
        self.add_constraints();
        let (mut flaw, mut history) = (Flaw::Astray, [f32::INFINITY; PATIENCE]);
        for round in 0..tune!(ROUNDS, 16.0) as usize {
            let tolerance = if round == 0 { tune!(TOL0, 0.005) } else { tune!(TOL, 0.002) };
            self.minimise(tolerance, tune!(STEPS, 12.0) as usize);
            count!(3, 1);
            let violations = self.worst_violations();
            trace!("round {round} {violations:?}");
            let worst = violations.load.max(violations.room).max(violations.pull as f32);
            // Later on, any trajectory that is safe will do.
            let leniency = 1.0 + (round as f32 - tune!(LEN, 2.0) as f32).max(0.0) * 0.5;
            if violations.load.max(violations.room) <= leniency && violations.pull <= 1.0 {
                let mut spline = self.iterate.spline.clone();
                count!(4, 1);
                match self.task.polish(&mut spline).and_then(|()| self.task.verify(&spline)) {
                    Ok(trajectory) => return Ok(trajectory),
                    Err(found) => flaw = found,
                }
                trace!("flaw {flaw:?}");
                self.update_multipliers(round);
                self.mend(flaw);
            } else if worst < 0.8 * history[round % PATIENCE] || worst < HOPELESS {
                self.update_multipliers(round);
            } else {
                break;
            }
            history[round % PATIENCE] = worst;
            self.set_bounds();
        }
        Err(flaw)
    }

    /// `tolerance` is a share of the duration.
    fn minimise(&mut self, tolerance: f64, steps: usize) {
        let duration = self.iterate.spline.duration();
        self.problem.mean_duration = duration / self.problem.stages.iter().map(|stage| 0.5f64.powi(stage.halvings.into())).sum::<f64>();
        self.iterate.evaluate(self.problem);
        self.minimiser.minimise(self.problem, self.iterate, tolerance * duration, steps);
    }

    fn load_weight(&self) -> f32 {
        tune!(WL, 2.0) as f32 * self.stiffness
    }

    /// A slow robot loses more time by a detour, so it presses harder against obstacles and its goal.
    fn position_weight(&self) -> f32 {
        tune!(WR, 50.0) as f32 * self.stiffness * (3.0 / self.task.envelope.speed as f32).clamp(1.0, 10.0)
    }

    /// The weight on the goal without which a very short trip would rather not be made at all.
    fn short_trip_weight(&self) -> f64 {
        let task = self.task;
        let farthest = task.waypoints.iter().map(|waypoint| (waypoint.position - task.start.pose.position()).norm());
        tune!(WSH, 30.0) / farthest.fold(2.0 * task.end_tolerance, f64::max).powi(2)
    }

    /// Gives each segment a stage with only the limits.
    fn set_up_stages(&mut self) {
        let count = self.iterate.spline.segments.len();
        self.problem.stages.clear();
        self.problem.stages.resize(count, Stage { load_weight: self.load_weight(), ..Stage::default() });
        self.set_bounds();
    }

    /// Sets what each load may be: a little under its limit, or on the way down to that from a start above it.
    fn set_bounds(&mut self) {
        let (envelope, segments) = (self.task.envelope, &self.iterate.spline.segments);
        let usual = if self.iterate.spline.start.is_at_rest() { tune!(AIM, 0.99) } else { tune!(AIMM, 0.985) };
        for index in 0..envelope.count() {
            let no_reversing = envelope.face(index).filter(|face| face.forbids_reversing());
            let aim = no_reversing.map_or(usual, |face| 1.0 + face.speed * CREEP.min(0.004 * envelope.speed));
            let (load, growth) = envelope.load(index, &self.task.start);
            let rate = envelope.recovery_rate(index);
            let mut begun = 0.0;
            for (stage, segment) in self.problem.stages.iter_mut().zip(segments) {
                let lane_bound = |lane: usize| descent(load, growth, rate, begun + lane_time(lane) * segment.duration);
                let descending = index >= LATERAL && load > aim - 0.05 && (begun == 0.0 || lane_bound(0) > aim);
                stage.bounds[index] =
                    if descending { Lanes::from_fn(|lane| lane_bound(lane).max(aim)) } else { Lanes([aim as f32; LANES]) };
                begun += segment.duration;
            }
            if no_reversing.is_some() {
                // The robot must creep forwards, but can do so only gradually after the start and before the end.
                let (last, fade) = (self.problem.stages.len() - 1, |u: f64| (1.0 - (1.0 - aim) * u * u) as f32);
                for lane in 0..LANES {
                    for (stage, u) in [(0, lane_time(lane)), (last, 1.0 - lane_time(lane))] {
                        let bound = &mut self.problem.stages[stage].bounds[index][lane];
                        *bound = bound.max(fade(u));
                    }
                }
            }
        }
    }

    /// The paper's preprocessing: a few steps that draw each knot to its place on the path.
    fn preprocess(&mut self, targets: &[Point]) {
        let (weight, short) = (f64::from(self.position_weight()) * tune!(WT, 0.05), self.short_trip_weight());
        for (stage, &target) in self.problem.stages.iter_mut().zip(targets) {
            stage.pulls.push(Pull::new(LAST_LANE, 0.0, target, weight));
        }
        if let Some(last) = self.problem.stages.last_mut() {
            last.pulls[0].weight = (weight * tune!(WTE, 5.0)).max(short);
        }
        if let (Minimiser::Newton(newton), true) = (&mut *self.minimiser, targets.len() as f64 > tune!(SETN, 0.0)) {
            self.problem.mean_duration = self.iterate.spline.duration() / targets.len() as f64;
            newton.settle(self.problem, self.iterate, targets);
        }
        self.minimise(tune!(TOLP, 0.3), tune!(PRE, 4.0) as usize);
        self.problem.stages.iter_mut().for_each(|stage| stage.pulls.clear());
    }

    /// Adds the obstacles, the vias and the goal.
    fn add_constraints(&mut self) {
        self.problem.mean_duration = 1.0;
        self.iterate.evaluate(self.problem);
        let (task, weight) = (self.task, self.position_weight());
        for (stage, samples) in self.problem.stages.iter_mut().zip(&self.iterate.samples) {
            (stage.room_weight, stage.margins) = (weight, self.margins.near_ends(samples));
        }
        let pull = |lane, target, tolerance| Pull { tolerance, ..Pull::new(lane, task.icr_x, target, f64::from(weight) * tune!(WE, 1.0)) };
        let mut earliest = 0;
        for (via, length) in task.vias() {
            earliest = self.sample_nearest(via, length, earliest);
            let pull = Pull { radius: 0.8 * task.via_tolerance, ..pull(earliest % LANES, via, 0.95 * task.via_tolerance) };
            self.problem.stages[earliest / LANES].pulls.push(pull);
        }
        let mut goal = pull(LAST_LANE, task.goal.position, 0.9 * task.end_tolerance);
        if self.short_trip_weight() > goal.weight {
            // So strong a pull must not insist on the last millimetres, which only a wiggle could make up.
            (goal.weight, goal.radius) = (self.short_trip_weight(), 0.4 * task.end_tolerance);
        }
        self.problem.stages.iter_mut().last().into_iter().for_each(|last| last.pulls.push(goal));
    }

    /// The sample from `earliest` on that suits a via best, which is `length` along the path. That length tells the
    /// passes of a route that doubles back apart.
    fn sample_nearest(&self, via: Point, length: f64, earliest: usize) -> usize {
        let (mut previous, mut travelled, mut best) = (self.task.start.pose.position(), 0.0, (f64::INFINITY, earliest));
        for index in 0..self.problem.stages.len() * LANES {
            let point = self.iterate.samples[index / LANES].point(index % LANES, self.task.icr_x);
            (travelled, previous) = (travelled + (point - previous).norm(), point);
            let misfit = (point - via).norm() + 0.2 * (travelled - length).abs();
            if index >= earliest && misfit < best.0 {
                best = (misfit, index);
            }
        }
        best.1
    }

    fn violations(&self, stage: &Stage, samples: &Samples) -> Violations {
        let mut worst = Violations::default();
        for index in 0..self.task.envelope.count() {
            for lane in lanes_in(samples.active[index].into()) {
                // From rest, stretching time mends an acceleration at half the price of a speed.
                let price = if index < FIRST_FACE && self.iterate.spline.start.is_at_rest() { 0.5 } else { 1.0 };
                let violation = price * (samples.load_excess[index][lane] - stage.load_shifts[index][lane]);
                worst.load = worst.load.max(violation / tune!(VL, 0.012) as f32);
            }
        }
        for touch in &samples.touches {
            let margin = stage.margins[touch.lane];
            worst.room = worst.room.max((margin - touch.room) / (tune!(VR, 0.25) as f32 * margin.max(0.0) + 5e-4).min(0.01));
        }
        for pull in &stage.pulls {
            worst.pull = worst.pull.max((samples.point(pull.lane, pull.lever) - pull.target).norm() / pull.tolerance);
        }
        worst
    }

    fn worst_violations(&self) -> Violations {
        let each = self.problem.stages.iter().zip(&self.iterate.samples).map(|(stage, samples)| self.violations(stage, samples));
        each.fold(Violations::default(), |a, b| Violations {
            load: a.load.max(b.load),
            room: a.room.max(b.room),
            pull: a.pull.max(b.pull),
        })
    }

    fn update_multipliers(&mut self, round: usize) {
        let ceilings = [self.load_weight(), self.position_weight()].map(|weight| weight * MAX_GROWTH);
        let growth = |violated: bool, weight: f32, ceiling: f32| if violated && weight < ceiling { tune!(GR, 4.0) as f32 } else { 1.0 };
        for index in 0..self.problem.stages.len() {
            let samples = &self.iterate.samples[index];
            let mut margins = self.margins.near_ends(samples);
            Margins::fit_gaps(&mut margins, &self.problem.stages[index].margins, &mut self.problem.scene, samples);
            let before = std::mem::replace(&mut self.problem.stages[index].margins, margins);
            let violations = self.violations(&self.problem.stages[index], samples);
            let stage = &mut self.problem.stages[index];
            // The margin is a wish. Where it goes on contending with the limits, it gives way.
            if round as f64 >= tune!(YR, 2.0) && !samples.touches.is_empty() && violations.room.max(violations.load / 2.0) > 1.0 {
                stage.concessions += 1;
            }
            self.margins.concede(&mut margins, stage.concessions);
            stage.margins = margins;

            let factor = growth(violations.load > tune!(GT, 0.5) as f32, stage.load_weight, ceilings[0]);
            stage.load_weight *= factor;
            for (shifts, excess) in stage.load_shifts.iter_mut().zip(&samples.load_excess).take(self.task.envelope.count()) {
                *shifts = Lanes(excess.map(|excess| excess / factor));
            }

            let factor = growth(violations.room > tune!(GT, 0.5) as f32, stage.room_weight, ceilings[1]);
            stage.room_weight *= factor;
            stage.room_shifts.clear();
            stage.largest_room_shift = Lanes::ZERO;
            for touch in &samples.touches {
                let given_up = (before[touch.lane] - margins[touch.lane]).max(0.0);
                let shift = ((touch.excess - given_up) / factor).clamp(0.0, tune!(MS, 1.0) as f32);
                stage.room_shifts.resize(stage.room_shifts.len().max(touch.disc + 1), Lanes::ZERO);
                stage.room_shifts[touch.disc][touch.lane] = shift;
                stage.largest_room_shift[touch.lane] = stage.largest_room_shift[touch.lane].max(shift);
            }

            for pull in &mut stage.pulls {
                let factor = f64::from(growth(violations.pull > 1.0, pull.weight as f32, ceilings[1]));
                pull.shift = pull.excess(samples.point(pull.lane, pull.lever)) / factor;
                pull.weight *= factor;
            }
        }
    }

    /// The samples were fine and the curve between them was not, so halves the segment to sample it twice as densely.
    fn mend(&mut self, flaw: Flaw) {
        let (Flaw::Overload(index) | Flaw::Contact(index)) = flaw else { return };
        if self.problem.stages[index].halvings >= 3 {
            return;
        }
        self.iterate.spline.split(index);
        let [first, second] = self.problem.stages[index].halves();
        self.problem.stages[index] = second;
        self.problem.stages.insert(index, first);
    }
}

/// The highest load allowed at a time after a start with this load and growth: it turns downwards smoothly, and then
/// falls at `rate`. A start within the limit stays so.
fn descent(load: f64, growth: f64, rate: f64, t: f64) -> f64 {
    const TURNING_TIME: f64 = 0.4;
    let (growth, bend) = (growth.max(-rate), rate / TURNING_TIME);
    let turning = t.min((growth + rate) / bend);
    (load + turning * (growth - bend * turning / 2.0) - rate * (t - turning)).min(load.max(0.996))
}
