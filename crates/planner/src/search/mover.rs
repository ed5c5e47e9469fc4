//! Turns on the spot and straight drives of the real body, checked along their whole length.
//!
//! Poses here are those of the pivot, which such moves keep on straight lines. Their yaw is never wrapped, so each
//! pair of neighbours says which way to turn.

use std::f64::consts::{PI, TAU};

use ddnav_core::{Body, Point, Pose, wrap_angle};
use ddnav_map::Esdf;

use super::layer::disc_room;
use super::shape::Shape;

/// The least room that a move keeps, unless it starts or ends with less. Metres.
pub(super) const LEAST_ROOM: f64 = 0.002;

/// A pose of the pivot, with a lower bound on the body's clearance there.
#[derive(Clone, Copy, Debug)]
pub(super) struct Stance {
    pub(super) pose: Pose,
    pub(super) clearance: f64,
}

#[derive(Clone, Copy)]
pub(super) struct Mover<'a> {
    pub(super) esdf: &'a Esdf,
    pub(super) shape: &'a Shape,
    /// How far ahead of the origin the pivot is.
    pub(super) pivot: f64,
    /// From the pivot to the body's furthest point.
    pub(super) reach: f64,
    /// Every move keeps at least half of this from obstacles, and ends with all of it.
    pub(super) room: f64,
}

impl<'a> Mover<'a> {
    pub(super) fn new(esdf: &'a Esdf, shape: &'a Shape, pivot: f64) -> Self {
        Self { esdf, shape, pivot, reach: shape.body.reach_from(Point::new(pivot, 0.0)), room: LEAST_ROOM }
    }

    pub(super) fn pivot_of(&self, origin: Pose) -> Pose {
        origin * Pose::new(self.pivot, 0.0, 0.0)
    }

    pub(super) fn origin_of(&self, pivot: Pose) -> Pose {
        if self.pivot == 0.0 { pivot } else { pivot * Pose::new(-self.pivot, 0.0, 0.0) }
    }

    pub(super) fn stance(&self, pose: Pose) -> Stance {
        let exact = self.shape.margin.max(0.4 * self.shape.inner);
        Stance { pose, clearance: self.esdf.body_clearance_up_to(&self.shape.body, self.origin_of(pose), exact) }
    }

    /// Whether the body can take any heading with its pivot here.
    pub(super) fn can_spin(&self, point: Point) -> bool {
        disc_room(self.esdf, point, self.reach + self.room) >= self.reach + self.room
    }

    /// Metres that cost as much as the move from one pose to the next.
    pub(super) fn cost(&self, from: Pose, to: Pose) -> f64 {
        let step = to.position() - from.position();
        let gear =
            if step.dot(&from.forward()) >= -1e-12 { 1.0 } else { self.shape.reverse_cost.unwrap_or(f64::INFINITY) };
        step.norm() * gear + (to.yaw - from.yaw).abs() * self.turn_cost()
    }

    /// Metres that cost as much as a radian.
    pub(super) fn turn_cost(&self) -> f64 {
        0.6 * self.shape.outer
    }

    /// Makes one turn or one drive, if it is clear.
    pub(super) fn go(&self, from: Stance, to: Pose) -> Option<Stance> {
        let to = self.stance(to);
        (to.clearance >= self.room && self.is_clear_between(from, to)).then_some(to)
    }

    /// No point of the body moves further than `travel`, so the clearances at both ends may cover it between them.
    fn is_clear_between(&self, from: Stance, to: Stance) -> bool {
        let swing = if let Body::Circle(_) = self.shape.body { self.pivot.abs() } else { self.reach };
        let travel = from.pose.distance(&to.pose) + (to.pose.yaw - from.pose.yaw).abs() * swing;
        if from.clearance + to.clearance - travel >= self.room {
            return true;
        }
        let middle = from.pose.position().lerp(&to.pose.position(), 0.5);
        let middle = self.stance(Pose::at(middle, f64::midpoint(from.pose.yaw, to.pose.yaw)));
        middle.clearance >= 0.75 * self.room && self.is_clear_between(from, middle) && self.is_clear_between(middle, to)
    }

    /// Turns to a heading the short way, or else the long way.
    pub(super) fn turn(&self, from: Stance, heading: f64) -> Option<Stance> {
        let short = wrap_angle(heading - from.pose.yaw);
        let by = |angle: f64| self.go(from, Pose { yaw: from.pose.yaw + angle, ..from.pose });
        by(short).or_else(|| if short.abs() > PI / 2.0 { by(short - TAU.copysign(short)) } else { None })
    }

    /// Turns towards `target`, drives there, and turns to `yaw` if given. Takes the gear that is cheaper for `onward`
    /// further metres in it, or else the other. Returns the stance after each move.
    pub(super) fn link(&self, from: Stance, target: Point, yaw: Option<f64>, onward: f64) -> Option<[Stance; 3]> {
        let step = target - from.pose.position();
        let bearing = if step.norm() > 1e-9 { step.y.atan2(step.x) } else { from.pose.yaw };
        let cost = |(heading, gear): (f64, f64)| {
            let turns =
                wrap_angle(heading - from.pose.yaw).abs() + yaw.map_or(0.0, |yaw| wrap_angle(yaw - heading).abs());
            turns * self.turn_cost() + (step.norm() + onward) * gear
        };
        let mut gears = [Some((bearing, 1.0)), self.shape.reverse_cost.map(|gear| (bearing + PI, gear))];
        if gears[1].is_some_and(|reverse| cost(reverse) < cost((bearing, 1.0))) {
            gears.swap(0, 1);
        }
        gears.into_iter().flatten().find_map(|(heading, _)| {
            // Most links fail at their far end, and that takes one look to see.
            if self.stance(Pose::at(target, heading)).clearance < self.room {
                return None;
            }
            let turned = self.turn(from, heading)?;
            let arrived = self.go(turned, Pose::at(target, turned.pose.yaw))?;
            Some([turned, arrived, yaw.map_or(Some(arrived), |yaw| self.turn(arrived, yaw))?])
        })
    }

    /// For a body that touches an obstacle: the shortest turn and drive that free it. They take it no deeper, unless
    /// nothing else works: a body that lies along a wall has to swing its tail in a little to steer away.
    pub(super) fn escape(&self, from: Stance) -> Option<[Stance; 2]> {
        const STEP: f64 = 0.01;
        const MOST_TURN_STEPS: usize = 15;
        let (turn, drive) = (Pose::new(0.0, 0.0, STEP / self.reach), Pose::new(STEP, 0.0, 0.0));
        let drives = [Some(drive), self.shape.reverse_cost.map(|_| drive.inverse())];
        [(1e-3, 3.0), (1.5 * STEP, 8.0)].into_iter().find_map(|(deeper, reaches)| {
            let way = move |start: Stance, step: Pose| {
                let stances = std::iter::successors(Some(start), move |last| Some(self.stance(last.pose * step)));
                let no_deeper = stances.take_while(move |stance| stance.clearance >= from.clearance - deeper);
                no_deeper.take((reaches * self.reach / STEP) as usize).enumerate()
            };
            let turns = [turn, turn.inverse()].into_iter().flat_map(|step| way(from, step).take(MOST_TURN_STEPS));
            let escapes = turns.flat_map(|(turn_steps, turned)| {
                drives.into_iter().flatten().filter_map(move |step| {
                    let (steps, freed) = way(turned, step).find(|(_, stance)| stance.clearance >= STEP)?;
                    Some((3 * turn_steps + steps, [turned, freed]))
                })
            });
            escapes.min_by_key(|(steps, _)| *steps).map(|(_, moves)| moves)
        })
    }

    /// Replaces runs of small moves by single links that cost less and are not much tighter.
    pub(super) fn simplify(&self, path: &[Stance]) -> Vec<Stance> {
        const LOOK_AHEAD: usize = 8;
        let path = merge(path);
        let (mut simple, mut from) = (vec![path[0]], 0);
        while from + 1 < path.len() {
            // A link may end a whole turn away from the pose that it replaces.
            let start = simple[simple.len() - 1];
            let shortcut = (from + 3..path.len().min(from + LOOK_AHEAD)).rev().find_map(|to| {
                let (replaced, end) = (&path[from..=to], path[to].pose);
                let tightest = replaced.iter().map(|stance| stance.clearance).fold(self.shape.margin, f64::min);
                let careful = Self { room: self.room.max(0.8 * tightest), ..*self };
                let link = careful.link(start, end.position(), Some(end.yaw), 0.0)?;
                (self.total_cost(&[start, link[0], link[1], link[2]]) < self.total_cost(replaced)).then_some((to, link))
            });
            if let Some((to, link)) = shortcut {
                simple.extend(link);
                from = to;
            } else {
                let yaw = start.pose.yaw + path[from + 1].pose.yaw - path[from].pose.yaw;
                from += 1;
                simple.push(Stance { pose: Pose { yaw, ..path[from].pose }, ..path[from] });
            }
        }
        merge(&simple)
    }

    fn total_cost(&self, path: &[Stance]) -> f64 {
        path.windows(2).map(|pair| self.cost(pair[0].pose, pair[1].pose)).sum()
    }
}

/// Joins neighbouring turns, and neighbouring drives, and drops moves that go nowhere.
pub(super) fn merge(path: &[Stance]) -> Vec<Stance> {
    let stays = |a: &Stance, b: &Stance| a.pose.distance(&b.pose) < 1e-9;
    let keeps_heading = |a: &Stance, b: &Stance| (a.pose.yaw - b.pose.yaw).abs() < 1e-9;
    let mut merged: Vec<Stance> = Vec::with_capacity(path.len());
    for next in path {
        if let [.., before, last] = &merged[..]
            && (stays(before, last) && stays(last, next) || keeps_heading(before, last) && keeps_heading(last, next))
        {
            merged.pop();
        }
        if merged.last().is_none_or(|last| !(stays(last, next) && keeps_heading(last, next))) {
            merged.push(*next);
        }
    }
    merged
}
