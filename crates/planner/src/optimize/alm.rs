//! The augmented Lagrangian method: minimise, update the multipliers, and repeat until the result passes verification.

use ddnav_core::{Point, Trajectory};

use super::Minimiser;
use super::basis::LAST_LANE;
use super::constraints::Constraints;
use super::cost::Iterate;
use super::guess::Guess;
use super::multipliers::{Violations, update_multipliers};
use super::problem::{Problem, Pull};
use super::task::Flaw;

const MAX_ROUNDS: usize = 16;
/// For preprocessing, the first round and the later ones: the share of the duration that a step must gain for another to
/// follow, and the most steps.
const PREPROCESSING: (f64, usize) = (0.3, 4);
const FIRST_ROUND: (f64, usize) = (0.005, 12);
const LATER_ROUND: (f64, usize) = (0.002, 12);
/// A run is given up when a violation of this many tolerances has hardly shrunk in `PATIENCE` rounds.
const HOPELESS: f32 = 5.0;
const PATIENCE: usize = 4;
const MAX_HALVINGS: u8 = 3;

/// One optimisation, from a guess to a verified trajectory.
pub(super) struct Alm<'a, 'b> {
    pub constraints: Constraints<'a>,
    pub problem: &'a mut Problem<'b>,
    pub minimiser: &'a mut Minimiser,
    pub iterate: &'a mut Iterate,
}

impl Alm<'_, '_> {
    pub(super) fn run(&mut self, guess: Guess) -> Option<Trajectory> {
        self.iterate.spline = guess.spline;
        self.minimiser.reset();
        self.constraints.set_limits(self.problem.stages, &self.iterate.spline);
        self.preprocess(&guess.targets);
        self.constraints.add_places(self.problem.stages, self.iterate);

        let mut history = [f32::INFINITY; PATIENCE];
        for round in 0..MAX_ROUNDS {
            self.minimise(if round == 0 { FIRST_ROUND } else { LATER_ROUND });
            let violations = Violations::worst(self.problem, self.iterate);
            let flaw = match violations.are_tolerable(round).then(|| self.finish()) {
                Some(Ok(trajectory)) => return Some(trajectory),
                Some(Err(flaw)) => Some(flaw),
                None if violations.largest() < HOPELESS.max(0.8 * history[round % PATIENCE]) => None,
                None => return None,
            };
            history[round % PATIENCE] = violations.largest();
            update_multipliers(&self.constraints, self.problem, self.iterate, round);
            if let Some(Flaw::Overload(index) | Flaw::Contact(index)) = flaw {
                self.halve(index);
            }
            self.constraints.set_bounds(self.problem.stages, &self.iterate.spline);
        }
        None
    }

    /// The paper's preprocessing: a few steps that draw each knot to its place on the path. Leaves the iterate evaluated.
    fn preprocess(&mut self, targets: &[Point]) {
        self.update_mean_duration();
        if targets.is_empty() {
            return self.iterate.evaluate(self.problem);
        }
        let [along, end] = self.constraints.tracking_weights();
        for (index, (stage, &target)) in self.problem.stages.iter_mut().zip(targets).enumerate() {
            stage.pulls.push(Pull::new(LAST_LANE, 0.0, target, if index + 1 == targets.len() { end } else { along }));
        }
        if let Minimiser::Newton(newton) = self.minimiser {
            newton.settle(self.problem, self.iterate, targets);
        }
        self.minimise(PREPROCESSING);
        self.problem.stages.iter_mut().for_each(|stage| stage.pulls.clear());
    }

    fn minimise(&mut self, (tolerance, steps): (f64, usize)) {
        self.update_mean_duration();
        self.iterate.evaluate(self.problem);
        let tolerance = tolerance * self.iterate.spline.duration();
        self.minimiser.minimise(self.problem, self.iterate, tolerance, steps);
    }

    fn update_mean_duration(&mut self) {
        let whole_segments: f64 = self.problem.stages.iter().map(|stage| 1.0 / f64::from(1u8 << stage.halvings)).sum();
        self.problem.mean_duration = self.iterate.spline.duration() / whole_segments;
    }

    fn finish(&self) -> Result<Trajectory, Flaw> {
        let mut spline = self.iterate.spline.clone();
        self.constraints.task.polish(&mut spline)?;
        self.constraints.task.verify(&spline)
    }

    /// A segment's samples were fine and the curve between them was not, so samples it twice as densely.
    fn halve(&mut self, index: usize) {
        if self.problem.stages[index].halvings < MAX_HALVINGS {
            self.iterate.spline.split(index);
            let halves = self.problem.stages[index].halves();
            self.problem.stages.splice(index..=index, halves);
        }
    }
}
