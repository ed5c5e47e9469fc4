//! Matches a scan to the map: the iterated update of the filter, point to plane.

use nalgebra::{Matrix3, SMatrix, SVector, Vector3};

use crate::filter::{Correction, Evidence, Filter, SEEN, State, block::*};
use crate::history::History;
use crate::sample::{Beam, Sample};
use crate::voxels::VoxelMap;

const MAX_ITERATIONS: usize = 12;
/// The iteration ends on a step that moves points a few metres away by less than this, m.
const CONVERGED: f64 = 1e-3;
/// How many times a residual's variance is taken, since neighbouring points share the errors of their plane.
const SHARED_ERROR: f64 = 4.0;
/// A direction counts as seen when it has this many times the information that noisy normals would give it.
const SIGNAL_TO_NOISE: f64 = 3.0;
/// No normal is taken to be better than this, rad².
const LEAST_WOBBLE: f64 = 0.03 * 0.03;
/// Only a surface thinner than this, m², can tell a good fit from a bad one.
const TELLING: f64 = 0.05 * 0.05;

/// One point against its plane.
#[derive(Debug)]
struct Match {
    normal: Vector3<f64>,
    /// The point from the base, in `odom`'s axes.
    arm: Vector3<f64>,
    /// How long before the present it was measured, s.
    age: f64,
    residual: f64,
    weight: f64,
    wobble: f64,
}

/// The outcome of matching a scan.
#[derive(Debug, Default)]
pub(crate) struct Fit {
    pub evidence: Evidence,
    pub correction: Correction,
    /// Points near a thin surface of the map, and how many of them lie on it.
    pub near: usize,
    pub on: usize,
    /// Whether the scan leaves a horizontal direction unseen, as in a corridor.
    pub degenerate: bool,
}

impl Fit {
    /// Whether the scan and the map disagree. A scan of new ground does not.
    pub(crate) fn is_bad(&self) -> bool {
        self.near >= 20 && self.on * 2 < self.near
    }
}

/// What a scan is matched with.
pub(crate) struct Problem<'a> {
    pub filter: &'a Filter,
    pub history: &'a History,
    pub sample: &'a Sample,
    /// The standard deviation of a range, m.
    pub range_noise: f64,
    /// Whether to keep the scan's shape as first deskewed, because the map was deskewed no better.
    pub rigid: bool,
}

/// Holds the buffer that matching needs.
#[derive(Debug, Default)]
pub(crate) struct Matcher {
    matches: Vec<Match>,
}

impl Matcher {
    pub(crate) fn register(&mut self, problem: &Problem, map: &mut VoxelMap) -> Fit {
        let mut fit = Fit::default();
        // The prior's doubt widens the search at first, and is taken away step by step.
        let mut doubt = Doubt::of(problem);
        for _ in 0..MAX_ITERATIONS {
            let state = problem.filter.state.corrected(&fit.correction);
            (fit.near, fit.on) = self.associate(problem, &state, &doubt, map);
            let seen;
            (seen, fit.degenerate) = self.seen_directions();
            fit.evidence = self.linearise(&state, &seen, map.planar);
            let Some(correction) = problem.filter.solve(&fit.evidence, &fit.correction) else { return Fit::default() };
            let step = correction - fit.correction;
            fit.correction = correction;
            let moved = step.fixed_rows::<3>(POSITION).norm() + 3.0 * step.fixed_rows::<3>(ATTITUDE).norm();
            if moved < CONVERGED && doubt.at(3.0) < (2.0 * problem.range_noise).powi(2) {
                break;
            }
            doubt = doubt.scaled(if moved * moved < 0.05 * doubt.at(3.0) { 0.05 } else { 0.4 });
        }
        fit
    }

    /// Finds each point's plane. Returns how many points are near a thin one, and how many on it.
    fn associate(&mut self, problem: &Problem, state: &State, doubt: &Doubt, map: &mut VoxelMap) -> (usize, usize) {
        let Problem { history, sample, .. } = problem;
        let sweep = if problem.rigid {
            let end = history.carry(state.pose, &state.twist, history.now(), sample.span.1);
            history.sweep_ending_at(&end, &problem.filter.state.twist, sample.span)
        } else {
            history.sweep(&state.pose, &state.twist, sample.span)
        };
        let (noise, now) = (problem.range_noise.powi(2), history.now());
        let (mut near, mut on) = (0, 0);
        self.matches.clear();
        for Beam { position, time } in &sample.sparse {
            let placed = sweep.place(position, *time);
            let (point, arm) = (map.project(placed), placed - state.pose.translation.vector);
            let doubt = doubt.position + doubt.attitude * arm.norm_squared();
            let Some(plane) = map.surface(&point, doubt.sqrt(), noise) else { continue };
            if plane.normal.dot(&arm) > 0.3 * arm.norm() {
                continue; // The far side of something thin.
            }
            let offset = point - plane.centre;
            let residual = plane.normal.dot(&offset);
            let variance = 0.5 * noise + plane.thickness + plane.wobble * offset.norm_squared();
            let surprise = residual * residual / (9.0 * (variance + doubt));
            let weight = 1.0 / (SHARED_ERROR * variance * (1.0 + surprise).powi(2));
            let age = now - if problem.rigid { sample.span.1 } else { *time };
            self.matches.push(Match { normal: plane.normal, arm, age, residual, weight, wobble: plane.wobble });
            near += usize::from(plane.thickness < TELLING);
            on += usize::from(plane.thickness < TELLING && residual * residual < 9.0 * variance);
        }
        (near, on)
    }

    /// The projection onto the directions of travel that the scan really shows, and whether a level one is missing.
    /// Along a corridor only the noise of the normals pulls, and it pulls towards standing still.
    fn seen_directions(&self) -> (Matrix3<f64>, bool) {
        let (mut signal, mut noise) = (Matrix3::zeros(), Matrix3::zeros());
        for Match { normal, weight, wobble, .. } in &self.matches {
            let outer = normal * normal.transpose();
            signal += outer * *weight;
            noise += (Matrix3::identity() - outer) * (weight * (wobble + LEAST_WOBBLE));
        }
        let (mut seen, mut degenerate) = (Matrix3::identity(), false);
        let Some(eigen) = signal.try_symmetric_eigen(1e-9, 50) else { return (Matrix3::zeros(), true) };
        for (direction, &information) in eigen.eigenvectors.column_iter().zip(&eigen.eigenvalues) {
            if information <= SIGNAL_TO_NOISE * direction.dot(&(noise * direction)) {
                seen -= direction * direction.transpose();
                degenerate |= direction.z.abs() < 0.7;
            }
        }
        (seen, degenerate)
    }

    /// A point measured `age` ago moves with the pose, and back along the twist: J = [j, -age j].
    fn linearise(&self, state: &State, seen: &Matrix3<f64>, planar: bool) -> Evidence {
        let (mut squares, mut pulls) = ([SMatrix::<f64, 6, 6>::zeros(); 3], [SVector::<f64, 6>::zeros(); 2]);
        for Match { normal, arm, age, residual, weight, .. } in &self.matches {
            let (shift, turn) = (seen * normal, arm.cross(normal));
            let tilt = if planar { 0.0 } else { 1.0 };
            let row = SVector::from([shift.x, shift.y, shift.z, tilt * turn.x, tilt * turn.y, turn.z]);
            let square = row * (row.transpose() * *weight);
            squares[0] += square;
            squares[1] -= square * *age;
            squares[2] += square * (age * age);
            pulls[0] -= row * (weight * residual);
            pulls[1] += row * (weight * residual * age);
        }
        let mut sums = Evidence::default();
        for (row, column) in [(0, 0), (0, 1), (1, 0), (1, 1)] {
            sums.information.fixed_view_mut::<6, 6>(6 * row, 6 * column).copy_from(&squares[row + column]);
            sums.pull.fixed_rows_mut::<6>(6 * row).copy_from(&pulls[row]);
        }
        // The sums are in odom's axes, and all but the position's error are in the body's.
        let mut axes = SMatrix::<f64, SEEN, SEEN>::identity();
        for start in [ATTITUDE, LINEAR, ANGULAR] {
            axes.fixed_view_mut::<3, 3>(start, start).copy_from(state.pose.rotation.to_rotation_matrix().matrix());
        }
        Evidence { information: axes.transpose() * sums.information * axes, pull: axes.transpose() * sums.pull }
    }
}

/// How far from their places the prior may put the points, as variances.
struct Doubt {
    position: f64,
    attitude: f64,
}

impl Doubt {
    fn of(problem: &Problem) -> Self {
        let (position, attitude) = (problem.filter.covariance(POSITION), problem.filter.covariance(ATTITUDE));
        Self { position: position.m11.max(position.m22).min(1.0), attitude: attitude.m33.min(0.1) }
    }

    fn at(&self, range: f64) -> f64 {
        self.position + self.attitude * range * range
    }

    fn scaled(&self, factor: f64) -> Self {
        Self { position: self.position * factor, attitude: self.attitude * factor }
    }
}
