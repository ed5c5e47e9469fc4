//! The problem that the solvers minimise: the objective, and each constraint as a PHR augmented-Lagrangian term.
//!
//! Costs are in seconds: the objective is divided by the time weight. A constraint `g <= 0` with the weight `w` and the
//! multiplier `w * shift` costs `w / 2 * max(0, g + shift)²`.

use ddnav_core::{Point, Pose};

use super::basis::{LANES, Lanes};
use super::discs::Discs;
use super::field::Field;
use crate::envelope::{Envelope, MAX_LOADS};

/// Draws the body point `lever` behind the pivot, in one lane, into a disc.
#[derive(Clone, Copy, Debug)]
pub(super) struct Pull {
    pub lane: usize,
    pub lever: f64,
    pub target: Point,
    pub radius: f64,
    /// How far from the target the point may end up.
    pub tolerance: f64,
    pub weight: f64,
    pub shift: Point,
}

impl Pull {
    pub(super) fn new(lane: usize, lever: f64, target: Point, weight: f64) -> Self {
        Self { lane, lever, target, radius: 0.0, tolerance: f64::INFINITY, weight, shift: Point::zeros() }
    }

    /// The way from the disc to the shifted point.
    #[inline(always)]
    pub(super) fn excess(&self, point: Point) -> Point {
        let offset = point + self.shift - self.target;
        if self.radius > 0.0 { offset * (1.0 - self.radius / offset.norm()).max(0.0) } else { offset }
    }
}

/// The constraints on one segment, with their multipliers.
#[derive(Clone, Debug, Default)]
pub(super) struct Stage {
    /// By load: the most that each lane may have.
    pub bounds: [Lanes; MAX_LOADS],
    pub load_shifts: [Lanes; MAX_LOADS],
    pub load_weight: f32,
    /// One or minus one where driving the other way is penalised, else zero.
    pub gear: f32,
    /// The room that the body is to keep in each lane, in metres.
    pub margins: Lanes,
    /// How many times the margins have given way to the limits.
    pub concessions: u8,
    /// By disc. Empty while all are zero.
    pub room_shifts: Vec<Lanes>,
    /// The largest of `room_shifts` in each lane.
    pub largest_room_shift: Lanes,
    /// Zero leaves obstacles out.
    pub room_weight: f32,
    pub pulls: Vec<Pull>,
    /// How many times the segment has been halved, which excuses it from being as long as the others.
    pub halvings: u8,
}

impl Stage {
    /// The residual for each metre per second against the gear, which has no multiplier.
    #[inline(always)]
    pub(super) fn wrong_way_scale(&self, envelope: &Envelope) -> f32 {
        -self.gear * (10.0 / envelope.speed) as f32
    }

    /// The stages for the two halves of the segment.
    pub(super) fn halves(&self) -> [Self; 2] {
        [0, 1].map(|half| {
            let spread = |lanes: &Lanes, factor: f32| {
                Lanes(std::array::from_fn(|lane| factor * lanes[(half * LANES + lane) / 2]))
            };
            let own = self.pulls.iter().filter(|pull| 2 * pull.lane / LANES == half);
            Self {
                bounds: self.bounds.map(|lanes| spread(&lanes, 1.0)),
                load_shifts: self.load_shifts.map(|lanes| spread(&lanes, 0.5)),
                margins: spread(&self.margins, 1.0),
                room_shifts: self.room_shifts.iter().map(|lanes| spread(lanes, 0.5)).collect(),
                largest_room_shift: spread(&self.largest_room_shift, 0.5),
                pulls: own.map(|pull| Pull { lane: (2 * pull.lane + 1) % LANES, ..*pull }).collect(),
                halvings: self.halvings + 1,
                ..*self
            }
        })
    }
}

/// A disc that is, in one lane, nearer to an obstacle than its margin and shift allow.
#[derive(Clone, Copy, Debug)]
pub(super) struct Touch {
    pub disc: usize,
    pub lane: usize,
    /// Between the disc and the obstacle, in metres.
    pub room: f32,
    pub excess: f32,
    /// How the room grows as the body moves, and as it turns about its pivot.
    pub away: [f32; 2],
    pub torque: f32,
}

/// One segment, sampled: all that its cost's derivatives need.
#[derive(Clone, Debug, Default)]
pub(super) struct Samples {
    /// The pivot at the segment's start.
    pub origin: Point,
    /// The time from lane to lane.
    pub step: f32,
    /// The pivot's offset from `origin`.
    pub x: Lanes,
    pub y: Lanes,
    pub sin: Lanes,
    pub cos: Lanes,
    pub speed: Lanes,
    pub yaw_rate: Lanes,
    /// Signed where the load is an absolute value.
    pub loads: [Lanes; MAX_LOADS],
    pub load_excess: [Lanes; MAX_LOADS],
    /// By load: a bit for each lane with an excess.
    pub active: [u16; MAX_LOADS],
    /// A bit for each lane that drives against the stage's gear.
    pub wrong_way: u16,
    pub touches: Vec<Touch>,
    /// The residuals of yaw jerk and linear jerk.
    pub jerk: [[f32; 3]; 2],
    /// The duration as a share of the mean, and by how much that is out of balance.
    pub share: f32,
    pub imbalance: f32,
    pub cost: f64,
}

impl Samples {
    /// The body point `lever` behind the pivot.
    #[inline(always)]
    pub(super) fn point(&self, lane: usize, lever: f64) -> Point {
        self.origin + Point::new(self.x[lane].into(), self.y[lane].into()) - self.forward(lane) * lever
    }

    #[inline(always)]
    pub(super) fn forward(&self, lane: usize) -> Point {
        Point::new(self.cos[lane].into(), self.sin[lane].into())
    }

    #[inline(always)]
    pub(super) fn end(&self) -> Point {
        self.point(LANES - 1, 0.0)
    }
}

/// The body among the obstacles.
pub(super) struct Scene<'a> {
    pub field: Field<'a>,
    pub discs: &'a Discs,
    pub icr_x: f64,
}

impl Scene<'_> {
    /// The least distance between a disc and an obstacle, for a body at `position` that faces `forward`.
    pub(super) fn room(&mut self, position: Point, forward: Point) -> f64 {
        let left = Point::new(-forward.y, forward.x);
        self.discs.discs.iter().fold(f64::INFINITY, |room, disc| {
            let centre = position + forward * disc.centre.x + left * disc.centre.y;
            room.min(f64::from(self.field.distance_at(centre).value) - disc.radius)
        })
    }

    pub(super) fn room_at(&mut self, pose: Pose) -> f64 {
        self.room(pose.position(), pose.forward())
    }
}

/// Everything that the cost of a spline depends on.
pub(super) struct Problem<'a> {
    pub scene: Scene<'a>,
    pub envelope: &'a Envelope,
    /// The pivot at the start.
    pub origin: Point,
    /// For yaw and arc length: the root of twice the jerk's weight.
    pub jerk_scales: [f64; 2],
    /// The mean duration of a segment, held fixed between updates of the multipliers.
    pub mean_duration: f64,
    pub free_heading: bool,
    pub stages: &'a mut Vec<Stage>,
}
