//! The recent past, rebuilt backwards from the present state. It deskews scans, however late they come.

use std::collections::VecDeque;

use nalgebra::{Isometry3, Matrix3, Vector3};

use crate::filter::Twist;

/// How far back the history reaches, s. An older scan is of no use.
pub(crate) const MEMORY: f64 = 1.0;
/// The pieces of a sweep. At 4 rad/s and 10 Hz, straight pieces shorten a range by under 1e-4.
const PIECES: usize = 16;

/// The running sum of the changes of twist that sensors caused. Corrections are left out, so that one made now
/// applies to the whole past.
#[derive(Debug, Default)]
pub(crate) struct History {
    sums: VecDeque<(f64, Twist)>,
}

impl History {
    pub(crate) fn restart(&mut self, time: f64) {
        self.sums.clear();
        self.sums.push_back((time, Twist::default()));
    }

    pub(crate) fn push(&mut self, time: f64, change: &Twist) {
        let sum = self.sums.back().map_or(*change, |(_, sum)| sum.plus(1.0, change));
        self.sums.push_back((time, sum));
        while self.sums.get(1).is_some_and(|(next, _)| *next < time - MEMORY) {
            self.sums.pop_front();
        }
    }

    /// The time of the present state.
    pub(crate) fn now(&self) -> f64 {
        self.sums.back().map_or(f64::NEG_INFINITY, |(time, _)| *time)
    }

    /// The twist at `time`, given the `present` one. It is constant outside the history.
    pub(crate) fn twist_at(&self, time: f64, present: &Twist) -> Twist {
        let Some((_, latest)) = self.sums.back() else { return *present };
        let next = self.sums.partition_point(|(stamp, _)| *stamp < time).min(self.sums.len() - 1);
        let ((start, from), (end, to)) = (&self.sums[next.saturating_sub(1)], &self.sums[next]);
        let share = if end > start { ((time - start) / (end - start)).min(1.0) } else { 0.0 };
        present.plus(-1.0, latest).plus(1.0 - share, from).plus(share, to)
    }

    /// The pose at `to`, given the `pose` at `from` and the `present` twist.
    pub(crate) fn carry(&self, mut pose: Isometry3<f64>, present: &Twist, from: f64, to: f64) -> Isometry3<f64> {
        let steps = ((to - from).abs() / 0.01).ceil().min(100.0);
        let dt = (to - from) / steps;
        for step in 0..steps as usize {
            pose *= self.twist_at(from + (step as f64 + 0.5) * dt, present).motion(dt);
        }
        pose
    }

    /// The path of the base over a `span` of time, given the present `pose` and `twist`.
    pub(crate) fn sweep(&self, pose: &Isometry3<f64>, twist: &Twist, span: (f64, f64)) -> Sweep {
        self.sweep_ending_at(&self.carry(*pose, twist, self.now(), span.1), twist, span)
    }

    /// The same, given the pose at the `end`.
    pub(crate) fn sweep_ending_at(&self, end: &Isometry3<f64>, twist: &Twist, span: (f64, f64)) -> Sweep {
        let (mut pose, mut time) = (*end, span.1);
        Sweep::new(span, |earlier| {
            pose = self.carry(pose, twist, time, earlier);
            time = earlier;
            pose
        })
    }
}

/// The path of the base during one scan.
#[derive(Debug)]
pub(crate) struct Sweep {
    end: f64,
    pieces_per_second: f64,
    /// Latest first.
    knots: [(Matrix3<f64>, Vector3<f64>); PIECES + 1],
}

impl Sweep {
    /// Asks `pose_at` for times from `end` back to `start`.
    pub(crate) fn new((start, end): (f64, f64), mut pose_at: impl FnMut(f64) -> Isometry3<f64>) -> Self {
        let piece = (end - start) / PIECES as f64;
        let knots = std::array::from_fn(|knot| {
            let pose = pose_at(end - knot as f64 * piece);
            (pose.rotation.to_rotation_matrix().into_inner(), pose.translation.vector)
        });
        Self { end, pieces_per_second: if piece > 0.0 { 1.0 / piece } else { 0.0 }, knots }
    }

    /// Where a `point` that the base saw at `time` lies.
    #[inline]
    pub(crate) fn place(&self, point: &Vector3<f64>, time: f64) -> Vector3<f64> {
        let pieces = (self.end - time) * self.pieces_per_second;
        let piece = (pieces as usize).min(PIECES - 1);
        let [later, earlier] = [piece, piece + 1].map(|knot| self.knots[knot].0 * point + self.knots[knot].1);
        later + (earlier - later) * (pieces - piece as f64)
    }
}
