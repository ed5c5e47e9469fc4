//! Samples a segment in SIMD lanes and adds up its cost.

use std::f64::consts::TAU;

use ddnav_core::Point;
use fearless_simd::{Level, dispatch, f32x16, prelude::*};

use super::basis::{BASIS, Basis, JERK, LANES, Lanes, dot, lanes_in, sin_cos};
use super::discs::Disc;
use super::field::Anchor;
use super::problem::{Problem, Samples, Scene, Stage, Touch};
use super::spline::{Motion, Segment, Spline};
use crate::envelope::{ACCELERATION, Envelope, FIRST_FACE, LATERAL, YAW_ACCELERATION};

/// Durations outside these multiples of their mean are penalised, a little inside the paper's 0.5 and 2.
const BALANCE: [f32; 2] = [0.55, 1.7];
pub(super) const BALANCE_WEIGHT: f32 = 20.0;

/// A spline with its samples.
#[derive(Clone, Default)]
pub(super) struct Iterate {
    pub spline: Spline,
    /// One for each segment, and perhaps spare ones after them.
    pub samples: Vec<Samples>,
    pub cost: f64,
}

impl Iterate {
    pub(super) fn evaluate(&mut self, problem: &mut Problem) {
        self.evaluate_from(problem, &[]);
    }

    /// Starts each segment but the first where `ends` says that the one before it ends.
    pub(super) fn evaluate_from(&mut self, problem: &mut Problem, ends: &[Point]) {
        let place = |index: usize, _: &Motion, origin: &mut Point, _: &mut Segment| {
            *origin = *ends.get(index.wrapping_sub(1)).unwrap_or(origin);
        };
        dispatch!(Level::new(), simd => self.evaluate_with(simd, problem, f64::INFINITY, place));
    }

    /// Samples each segment, after `steer` has set it from its index and the motion and pivot at its start.
    /// Stops early once the cost passes `ceiling`.
    #[inline(always)]
    pub(super) fn evaluate_with<S: Simd>(
        &mut self,
        simd: S,
        problem: &mut Problem,
        ceiling: f64,
        mut steer: impl FnMut(usize, &Motion, &mut Point, &mut Segment),
    ) {
        if self.samples.len() < self.spline.segments.len() {
            self.samples.resize_with(self.spline.segments.len(), Samples::default);
        }
        let (basis, mut from, mut origin) = (&*BASIS, self.spline.start, problem.origin);
        self.cost = 0.0;
        for (index, (segment, samples)) in self.spline.segments.iter_mut().zip(&mut self.samples).enumerate() {
            steer(index, &from, &mut origin, segment);
            samples.origin = origin;
            sample_segment(simd, basis, problem, index, (&from, segment), samples);
            (from, origin) = (segment.end, samples.end());
            self.cost += samples.cost;
            if self.cost > ceiling {
                return;
            }
        }
    }
}

/// Where the optimiser's own quadrature puts the pivot at the end of a spline that starts at `origin`.
pub(super) fn integrate(spline: &Spline, origin: Point) -> Point {
    let mut samples = Samples { origin, ..Samples::default() };
    for (index, segment) in spline.segments.iter().enumerate() {
        dispatch!(Level::new(), simd => sample_motion(simd, &BASIS, spline.knot(index), segment, &mut samples));
        samples.origin = samples.end();
    }
    samples.origin
}

/// Samples positions, headings and speeds. Returns the accelerations of yaw and arc length.
#[inline(always)]
fn sample_motion<S: Simd>(
    simd: S,
    basis: &Basis,
    from: &Motion,
    segment: &Segment,
    samples: &mut Samples,
) -> [Lanes; 2] {
    let terms = segment.terms(from);
    let [yaw, arc] = [terms[0].map(|term| term as f32), terms[1].map(|term| term as f32)];
    let heading = from.yaw - TAU * (from.yaw / TAU).round_ties_even();
    let (sin, cos) = sin_cos(simd, basis.sample(simd, 0, &yaw) + heading as f32);
    let arc_rate = basis.sample(simd, 1, &arc);
    let (x, y) = basis.integrate(simd, &(arc_rate * cos).into(), &(arc_rate * sin).into());
    (samples.x, samples.y, samples.sin, samples.cos) = (x.into(), y.into(), sin.into(), cos.into());
    let per_second = 1.0 / segment.duration as f32;
    samples.step = segment.duration as f32 / LANES as f32;
    samples.speed = (arc_rate * per_second).into();
    samples.yaw_rate = (basis.sample(simd, 1, &yaw) * per_second).into();
    let square = per_second * per_second;
    [(basis.sample(simd, 2, &yaw) * square).into(), (basis.sample(simd, 2, &arc) * square).into()]
}

#[inline(always)]
fn sample_segment<S: Simd>(
    simd: S,
    basis: &Basis,
    problem: &mut Problem,
    index: usize,
    (from, segment): (&Motion, &Segment),
    samples: &mut Samples,
) {
    let (stage, terms) = (&problem.stages[index], segment.terms(from));
    let accelerations = sample_motion(simd, basis, from, segment, samples);
    let mut cost = segment.duration + load_cost(simd, problem.envelope, stage, &accelerations, samples);

    let time_scale = 1.0 / (segment.duration * segment.duration * segment.duration.sqrt());
    for (axis, terms) in terms.iter().enumerate() {
        for (order, weights) in JERK.iter().enumerate() {
            let residual = problem.jerk_scales[axis] * time_scale * dot(weights, terms);
            samples.jerk[axis][order] = residual as f32;
            cost += residual * residual / 2.0;
        }
    }
    samples.share = (segment.duration / problem.mean_duration) as f32 * f32::from(1u8 << stage.halvings);
    samples.imbalance = samples.share - samples.share.clamp(BALANCE[0], BALANCE[1]);
    cost += f64::from(BALANCE_WEIGHT * samples.imbalance * samples.imbalance / 2.0);
    for pull in &stage.pulls {
        cost += pull.weight * pull.excess(samples.point(pull.lane, pull.lever)).norm_squared() / 2.0;
    }
    samples.touches.clear();
    if stage.room_weight > 0.0 {
        find_touches(simd, &mut problem.scene, stage, samples);
        let squares: f32 = samples.touches.iter().map(|touch| touch.excess * touch.excess).sum();
        cost += f64::from(stage.room_weight * squares / 2.0);
    }
    samples.cost = cost;
}

#[inline(always)]
fn load_cost<S: Simd>(
    simd: S,
    envelope: &Envelope,
    stage: &Stage,
    [yaw_acceleration, acceleration]: &[Lanes; 2],
    samples: &mut Samples,
) -> f64 {
    let (speed, yaw_rate) = (samples.speed.load(simd), samples.yaw_rate.load(simd));
    let mut sum = f32x16::splat(simd, 0.0);
    for (index, load) in [
        (ACCELERATION, acceleration.load(simd) * (1.0 / envelope.acceleration as f32)),
        (YAW_ACCELERATION, yaw_acceleration.load(simd) * (1.0 / envelope.yaw_acceleration as f32)),
        (LATERAL, speed * yaw_rate * (1.0 / envelope.lateral_acceleration as f32)),
    ] {
        samples.loads[index] = load.into();
        sum += squared_excess(simd, stage, index, load.abs(), samples);
    }
    for (index, face) in (FIRST_FACE..).zip(&envelope.faces) {
        let load = speed.mul_add(face.speed as f32, yaw_rate.mul_add(face.yaw_rate as f32, face.offset as f32));
        samples.loads[index] = load.into();
        sum += squared_excess(simd, stage, index, load, samples);
    }
    let wrong_way = (speed * stage.wrong_way_scale(envelope)).max(0.0);
    samples.wrong_way = wrong_way.simd_gt(0.0).to_bitmask() as u16;
    f64::from(sum.mul_add(stage.load_weight, wrong_way * wrong_way).reduce_sum() / 2.0)
}

#[inline(always)]
fn squared_excess<S: Simd>(simd: S, stage: &Stage, index: usize, load: f32x16<S>, samples: &mut Samples) -> f32x16<S> {
    let excess = (load - stage.bounds[index].load(simd) + stage.load_shifts[index].load(simd)).max(0.0);
    samples.load_excess[index] = excess.into();
    samples.active[index] = excess.simd_gt(0.0).to_bitmask() as u16;
    excess * excess
}

/// Where a disc is in each lane.
#[derive(Clone, Copy)]
struct Placement<S: Simd> {
    /// The disc's centre, seen from the pivot in the map's axes.
    arm: [f32x16<S>; 2],
    cells: [f32x16<S>; 2],
    /// A lower bound on the distance from its centre to an obstacle.
    distance: f32x16<S>,
}

#[inline(always)]
fn place<S: Simd>(simd: S, scene: &Scene, anchor: Anchor, disc: &Disc, samples: &Samples) -> Placement<S> {
    let (sin, cos) = (samples.sin.load(simd), samples.cos.load(simd));
    let (ahead, left) = ((disc.centre.x - scene.icr_x) as f32, disc.centre.y as f32);
    let arm = [cos.mul_add(ahead, sin * -left), sin.mul_add(ahead, cos * left)];
    let cells = scene.field.locate(anchor, samples.x.load(simd) + arm[0], samples.y.load(simd) + arm[1]);
    Placement { arm, cells, distance: scene.field.at_least(simd, anchor, cells) }
}

#[inline(always)]
fn find_touches<S: Simd>(simd: S, scene: &mut Scene, stage: &Stage, samples: &mut Samples) {
    let (anchor, body) = (scene.field.anchor(samples.origin), scene.discs);
    let margins = stage.margins.load(simd);
    let hull = place(simd, scene, anchor, &body.hull, samples);
    let hull_room = (hull.distance - margins - stage.largest_room_shift.load(simd)).reduce_min();
    for (index, disc) in body.discs.iter().enumerate() {
        let radius = disc.radius as f32;
        if hull_room > radius + (disc.centre - body.hull.centre).norm() as f32 {
            continue;
        }
        let Placement { arm, cells, distance } =
            if disc.centre == body.hull.centre { hull } else { place(simd, scene, anchor, disc, samples) };
        let wanted = margins + stage.room_shifts.get(index).unwrap_or(&Lanes::ZERO).load(simd);
        let near = distance.simd_lt(wanted + radius).to_bitmask();
        let [arm_x, arm_y, x, y, wanted]: [[f32; LANES]; 5] =
            [arm[0].to_array(), arm[1].to_array(), cells[0].to_array(), cells[1].to_array(), wanted.to_array()];
        for lane in lanes_in(near) {
            let distance = scene.field.distance(anchor, [x[lane], y[lane]]);
            let (room, away) = (distance.value - radius, distance.away);
            if room < wanted[lane] {
                let torque = arm_x[lane] * away[1] - arm_y[lane] * away[0];
                samples.touches.push(Touch { disc: index, lane, room, excess: wanted[lane] - room, away, torque });
            }
        }
    }
}
