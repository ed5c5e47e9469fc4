//! What is tried for a task, in order: the warm start, cold starts, a cautious start, and the sure trajectory.

use ddnav_core::{Point, Trajectory};

use super::Minimiser;
use super::agility::Agility;
use super::alm::Alm;
use super::constraints::{Constraints, Manner};
use super::cost::Iterate;
use super::course::{Course, Layout};
use super::guess::Guess;
use super::margins::Margins;
use super::problem::Problem;
use super::spline::{Motion, Spline};
use super::sure;
use super::task::Task;
use super::warm::{WarmStart, remainder, split_long};

/// A running trajectory that arrives within this time is not worth changing, in seconds.
const NEARLY_THERE: f64 = 0.6;
/// The stiffness for a guess that is nearly feasible as it is.
const STIFF: f32 = 10.0;

/// A task with the means to solve it.
pub(super) struct Attempts<'a> {
    pub task: &'a Task<'a>,
    pub agility: &'a Agility<'a>,
    pub margins: Margins,
    pub problem: Problem<'a>,
    pub minimiser: &'a mut Minimiser,
    pub iterate: &'a mut Iterate,
}

impl<'a> Attempts<'a> {
    pub(super) fn optimised(&mut self, warm: Option<(&Trajectory, f64)>) -> Option<Trajectory> {
        let staying = Spline::new(self.start());
        if let Some(trajectory) = staying.start.is_at_rest().then(|| self.task.verify(&staying).ok()).flatten() {
            return Some(trajectory);
        }
        warm.and_then(|(trajectory, from_t)| self.warm(trajectory, from_t)).or_else(|| self.cold())
    }

    fn start(&self) -> Motion {
        Motion::from(&self.task.start)
    }

    fn layout(&self) -> Layout<'a> {
        let negligible = 0.05 + 1.5 * self.task.icr_x.abs();
        Layout { agility: self.agility, icr_x: self.task.icr_x, waypoints: self.task.waypoints, negligible }
    }

    /// How far a guess may cut a corner: not so far that the body's middle enters an obstacle.
    fn cut(&self) -> f64 {
        let thickest = self.problem.scene.discs.discs.iter().map(|disc| disc.radius).fold(0.0, f64::max);
        0.8 * thickest
    }

    fn run(&mut self, guess: Guess, stiffness: f32, holds_gear: bool) -> Option<Trajectory> {
        let manner = Manner { stiffness, holds_gear, starts_forwards: holds_gear && self.agility.prefers_forwards };
        let Self { task, margins, problem, minimiser, iterate, .. } = self;
        Alm { constraints: Constraints { task, margins, manner }, problem, minimiser, iterate }.run(guess)
    }

    fn warm(&mut self, running: &Trajectory, from_t: f64) -> Option<Trajectory> {
        let task = self.task;
        // The running trajectory was verified with the accelerations that it has.
        let mut rest = remainder(running, from_t, Motion::from(&task.untrimmed_start))?;
        split_long(&mut rest, self.agility);
        let poses = rest.trajectory(task.start.pose.position(), task.icr_x).ok()?;
        if let Some(kept) = (rest.duration() < NEARLY_THERE).then(|| task.verify(&rest).ok()).flatten() {
            return Some(kept);
        }
        let untrimmed = std::mem::replace(&mut rest.start, self.start());
        let start = WarmStart { esdf: task.esdf, layout: &self.layout(), via_tolerance: task.via_tolerance };
        let fresh = start.guess(&rest, &poses, self.cut()).and_then(|guess| {
            let stiffness = if guess.targets.is_empty() { STIFF } else { 1.0 };
            self.run(guess, stiffness, true)
        });
        // Braking at the limit leaves the optimiser no slack, and it would rather overshoot and come back.
        if fresh.as_ref().is_some_and(|fresh| gear_changes(fresh) <= gear_changes(&poses)) {
            return fresh;
        }
        task.verify(&Spline { start: untrimmed, ..rest }).ok().or(fresh)
    }

    fn cold(&mut self) -> Option<Trajectory> {
        let courses = self.layout().courses(self.task.pivot(), &self.start());
        courses.iter().take(2).find_map(|course| {
            let bold = self.run(self.guess(course, self.cut()), 1.0, true);
            bold.or_else(|| self.run(self.guess(course, self.cut() / 10.0), STIFF, false))
        })
    }

    fn guess(&self, course: &Course, cut: f64) -> Guess {
        let mut guess = Guess { spline: Spline::new(self.start()), targets: Vec::new() };
        guess.extend(self.task.pivot(), course, self.agility, cut);
        guess
    }

    /// Brakes, and then turns and drives along the path: straight to its next waypoint, or else by way of its start.
    pub(super) fn sure(&mut self) -> Option<Trajectory> {
        let task = self.task;
        let mut braking = Spline::new(self.start());
        sure::brake(&mut braking, task.envelope);
        let stop = braking.trajectory(task.start.pose.position(), task.icr_x).ok()?.end();
        let by_start = [&[task.start.pose.into()], task.waypoints].concat();
        [task.waypoints, &by_start].into_iter().find_map(|waypoints| {
            let layout = Layout { waypoints, negligible: 0.0, ..self.layout() };
            let mut courses = layout.courses_from_rest(stop.transform(Point::new(task.icr_x, 0.0)), stop.yaw);
            courses.sort_by(|a, b| a.cost.total_cmp(&b.cost));
            courses.iter().find_map(|course| {
                let mut spline = braking.clone();
                sure::turn_and_drive(&mut spline, course, task.envelope);
                task.verify(&spline).ok()
            })
        })
    }
}

fn gear_changes(trajectory: &Trajectory) -> usize {
    let speeds = trajectory.knots().iter().map(|knot| knot.arc[1]).filter(|speed| speed.abs() > 5e-3);
    speeds.clone().zip(speeds.skip(1)).filter(|(a, b)| a * b < 0.0).count()
}
