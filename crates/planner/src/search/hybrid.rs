//! A* over position and heading. Positions are continuous, and compete within small squares.

use std::f64::consts::{PI, TAU};

use ddnav_core::{Point, Pose, wrap_angle};

use super::frontier::{Frontier, Node};
use super::mover::{Mover, Stance};
use super::passages::Passages;

/// Headings in a full turn, counted from the grid's axis.
const HEADINGS: i32 = 48;
/// Where the body can spin, it tries every so-manyth heading.
const COARSE: usize = 6;
/// The heuristic's weight: the optimiser reshapes the path anyway, so finding one soon matters more than its length.
const GREED: f64 = 2.5;

/// A square, with a heading unless the body can spin there.
type Key = (i32, i32, Option<u8>);

/// Where a search is to end.
pub(super) struct Target {
    position: Point,
    yaw: Option<f64>,
    /// Points from which a straight drive leads to the target, the target itself first.
    approaches: Vec<Point>,
}

impl Target {
    /// A point, with any heading.
    pub(super) fn point(position: Point) -> Self {
        Self { position, yaw: None, approaches: vec![position] }
    }

    /// A pose, which may be too tight to turn in.
    pub(super) fn pose(mover: &Mover, goal: Stance) -> Self {
        let mut approaches = vec![goal.pose.position()];
        let sides = [Some(-1.0), mover.shape.reverse_cost.map(|_| 1.0)];
        for side in sides.into_iter().flatten() {
            let step = Pose::new(side * mover.reach / 2.0, 0.0, 0.0);
            let further = |last: &Stance| {
                if mover.can_spin(last.pose.position()) { None } else { mover.go(*last, last.pose * step) }
            };
            approaches.extend(
                std::iter::successors(Some(goal), further).skip(1).take(5).map(|stance| stance.pose.position()),
            );
        }
        Self { position: goal.pose.position(), yaw: Some(goal.pose.yaw), approaches }
    }

    /// The moves to the target by the first approach that `is_worth` trying and is clear.
    pub(super) fn reach(&self, mover: &Mover, from: Stance, is_worth: impl Fn(Point) -> bool) -> Option<[Stance; 4]> {
        self.approaches.iter().filter(|&&approach| is_worth(approach)).find_map(|&approach| {
            let [turned, arrived, aligned] = mover.link(from, approach, self.yaw, 0.0)?;
            Some([turned, arrived, aligned, mover.go(aligned, Pose::at(self.position, aligned.pose.yaw))?])
        })
    }
}

/// Why a search found nothing.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub(super) enum Stuck {
    /// It tried everything.
    Exhausted,
    OverBudget,
}

/// The moves from `start` to the target, within `budget` expansions. `remaining` estimates the metres left from a pose.
pub(super) fn search(
    mover: &Mover,
    start: Stance,
    target: &Target,
    budget: usize,
    remaining: impl FnMut(Pose) -> f64,
) -> Result<Vec<Stance>, Stuck> {
    let mut search = Hybrid {
        mover,
        square: (mover.shape.inner / 5.0).max(mover.reach / 20.0),
        passages: Passages::new(mover, [start.pose.position(), target.position]),
        remaining,
        frontier: Frontier::new(),
    };
    // The start's heading is its own, so it competes with no other state.
    search.frontier.offer((0, 0, Some(u8::MAX)), start, None, 0.0, 0.0);
    for _ in 0..budget {
        let node = search.frontier.pop().ok_or(Stuck::Exhausted)?;
        let (pose, spins) = (node.state.pose, mover.can_spin(node.state.pose.position()));
        let is_worth = |approach: Point| {
            let offset = approach - pose.position();
            let is_in_line = pose.forward().perp(&offset).abs() <= offset.norm() * TAU / f64::from(HEADINGS) * 0.6;
            offset.norm() < 4.0 * mover.reach && (spins || is_in_line)
        };
        if let Some(last_moves) = target.reach(mover, node.state, is_worth) {
            let mut path = search.frontier.path_to(&node);
            path.extend(last_moves);
            return Ok(mover.simplify(&with_turns(mover, &path)));
        }
        if spins { search.expand_in_the_open(&node) } else { search.expand_in_the_tight(&node) }
    }
    Err(Stuck::OverBudget)
}

/// As [`search`], but outwards from `goal`, which is far quicker if that is the tight end. `remaining` estimates the
/// metres back to `start`.
pub(super) fn search_backwards(
    mover: &Mover,
    [start, goal]: [Stance; 2],
    budget: usize,
    mut remaining: impl FnMut(Pose) -> f64,
) -> Result<Vec<Stance>, Stuck> {
    let shape = mover.shape.turned_round();
    let mirror = Mover { shape: &shape, pivot: -mover.pivot, ..*mover };
    let turned = |pose: Pose, by: f64| Pose { yaw: pose.yaw + by, ..pose };
    let [from, to] = [goal, start].map(|end| Stance { pose: turned(end.pose, PI), ..end });
    let path = search(&mirror, from, &Target::pose(&mirror, to), budget, |pose| remaining(turned(pose, -PI)))?;
    let back = start.pose.yaw - path[path.len() - 1].pose.yaw;
    Ok(path.iter().rev().map(|&stance| Stance { pose: turned(stance.pose, back), ..stance }).collect())
}

struct Hybrid<'a, Estimate> {
    mover: &'a Mover<'a>,
    /// The side of a square, in metres.
    square: f64,
    passages: Passages<'a>,
    remaining: Estimate,
    frontier: Frontier<Key, Stance>,
}

impl<Estimate: FnMut(Pose) -> f64> Hybrid<'_, Estimate> {
    /// Turn and drive are one step here, since all headings in a square are one state.
    fn expand_in_the_open(&mut self, node: &Node<Stance>) {
        let (pose, axis) = (node.state.pose, self.mover.esdf.origin().yaw);
        for heading in (0..HEADINGS).step_by(COARSE) {
            let yaw = pose.yaw + wrap_angle(axis + f64::from(heading) * TAU / f64::from(HEADINGS) - pose.yaw);
            self.drive(node, Stance { pose: Pose { yaw, ..pose }, clearance: self.mover.room }, 3.0 * self.square);
        }
    }

    fn expand_in_the_tight(&mut self, node: &Node<Stance>) {
        self.drive(node, node.state, 1.5 * self.square);
        let (pose, step) = (node.state.pose, TAU / f64::from(HEADINGS));
        let heading = (pose.yaw - self.mover.esdf.origin().yaw) / step;
        for next in [(heading + 1e-6).floor() + 1.0, (heading - 1e-6).ceil() - 1.0] {
            self.try_move(node, node.state, Pose { yaw: pose.yaw + (next - heading) * step, ..pose });
        }
    }

    fn drive(&mut self, node: &Node<Stance>, from: Stance, length: f64) {
        let step = from.pose.forward() * length;
        self.try_move(node, from, Pose::at(from.pose.position() + step, from.pose.yaw));
        if self.mover.shape.reverse_cost.is_some() {
            self.try_move(node, from, Pose::at(from.pose.position() - step, from.pose.yaw));
        }
    }

    /// Tries the move to `to` from `from`, which is the node's stance or a turn of it.
    fn try_move(&mut self, node: &Node<Stance>, from: Stance, to: Pose) {
        let (mover, key) = (self.mover, self.key(to));
        let cost = (from.pose.yaw - node.state.pose.yaw).abs() * mover.turn_cost() + mover.cost(from.pose, to);
        if self.frontier.wants(&key, node.cost + cost)
            && (key.2.is_none() || self.passages.is_near(to.position()))
            && let Some(stance) = mover.go(from, to)
        {
            let tightness = (1.0 - stance.clearance / mover.shape.margin.max(1e-3)).max(0.0);
            let remaining = (self.remaining)(to);
            if remaining.is_finite() {
                self.frontier.offer(key, stance, Some(node), cost * (1.0 + 1.5 * tightness), GREED * remaining);
            }
        }
    }

    fn key(&self, pose: Pose) -> Key {
        let esdf = self.mover.esdf;
        let squares = esdf.lattice().to_cells(pose.position()) * (esdf.resolution() / self.square);
        let [x, y] = [squares.x as i32, squares.y as i32];
        if self.mover.can_spin(pose.position()) {
            return (x / 2, y / 2, None);
        }
        let heading = ((pose.yaw - esdf.origin().yaw) / TAU * f64::from(HEADINGS)).round() as i32;
        (x, y, Some(heading.rem_euclid(HEADINGS) as u8))
    }
}

/// Spells out the turn in each step that turns and drives.
fn with_turns(mover: &Mover, path: &[Stance]) -> Vec<Stance> {
    let turn = |pair: &[Stance]| mover.stance(Pose { yaw: pair[1].pose.yaw, ..pair[0].pose });
    path[..1].iter().copied().chain(path.windows(2).flat_map(|pair| [turn(pair), pair[1]])).collect()
}
