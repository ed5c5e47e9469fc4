//! Holds the filter to the map of earlier scans, and builds that map.

use ddnav_core::config::OdometryConfig;
use nalgebra::{Isometry3, Matrix3};

use crate::filter::block::*;
use crate::reckoning::Reckoning;
use crate::registration::{Fit, Matcher, Problem};
use crate::sample::Sample;
use crate::voxels::VoxelMap;

/// A scan goes into the map after this many metres or radians. At rest the map stays, so the pose cannot drift.
const KEYFRAME: (f64, f64) = (0.15, 0.15);
/// The first scans all go in, since one alone is sparse and noisy.
const FIRST_SCANS: u32 = 5;
/// How far off a prior that does not fit is then taken to be: metres, radians.
const JOLT: (f64, f64) = (0.2, 0.1);
/// After scans have not fitted for this long, the map is begun anew, s.
const GIVE_UP: f64 = 1.5;

#[derive(Debug)]
pub(crate) struct Tracker {
    map: VoxelMap,
    matcher: Matcher,
    /// Where the latest scan went into the map.
    keyframe: Isometry3<f64>,
    /// The most points that any scan since had on the map's surfaces.
    support: usize,
    /// The map's only scan, and the pose at its stamp, until a second one has shown the speed.
    seed: Option<(Sample, Isometry3<f64>)>,
    /// For how long scans have not fitted, s.
    pub misfit: Option<f64>,
    /// Whether the latest scan left a direction of travel unseen.
    pub degenerate: bool,
}

impl Tracker {
    pub(crate) fn new(planar: bool) -> Self {
        let (map, matcher, keyframe) = (VoxelMap::new(planar), Matcher::default(), Isometry3::identity());
        Self { map, matcher, keyframe, support: 0, seed: None, misfit: None, degenerate: false }
    }

    pub(crate) fn is_planar(&self) -> bool {
        self.map.planar
    }

    /// Whether the next scan begins a new map.
    pub(crate) fn is_giving_up(&self) -> bool {
        self.misfit.is_some_and(|misfit| misfit > GIVE_UP)
    }

    /// Corrects the filter with a scan that came `period` after the one before.
    pub(crate) fn track(&mut self, sample: &Sample, period: f64, reckoning: &mut Reckoning, config: &OdometryConfig) {
        if sample.planar && !reckoning.has_wheels() {
            reckoning.filter.observe_ground();
        }
        if self.map.is_empty() || self.is_giving_up() {
            return self.begin(sample, reckoning, config);
        }
        let Some(fit) = self.fit(sample, reckoning, config) else {
            self.misfit = Some(self.misfit.map_or(0.0, |misfit| misfit + period));
            return;
        };
        reckoning.filter.accept(&fit.evidence, &fit.correction);
        (self.misfit, self.degenerate) = (None, fit.degenerate);
        if let Some((seed, pose)) = self.seed.take() {
            self.replant(&seed, &pose, reckoning, config);
        }
        let moved = self.keyframe.inv_mul(&reckoning.filter.state.pose);
        let elsewhere = moved.translation.vector.norm() > KEYFRAME.0 || moved.rotation.angle() > KEYFRAME.1;
        self.support = self.support.max(fit.on);
        if elsewhere || fit.on * 2 < self.support || self.map.insertions() < FIRST_SCANS {
            self.insert(sample, reckoning, config);
        }
    }

    /// Matches from the prior, and if that fails, from a looser one.
    fn fit(&mut self, sample: &Sample, reckoning: &mut Reckoning, config: &OdometryConfig) -> Option<Fit> {
        let mut register = |reckoning: &Reckoning| {
            let Reckoning { filter, history, .. } = reckoning;
            let problem =
                Problem { filter, history, sample, range_noise: config.range_noise, rigid: self.seed.is_some() };
            self.matcher.register(&problem, &mut self.map)
        };
        let fit = register(reckoning);
        if !fit.is_bad() && fit.on * 3 >= self.support * 2 {
            return Some(fit);
        }
        let prior = reckoning.filter.clone();
        reckoning.loosen(JOLT.0, JOLT.1);
        let second = register(reckoning);
        if !second.is_bad() && second.on * 5 > fit.on * 6 {
            return Some(second);
        }
        reckoning.filter = prior;
        (!fit.is_bad()).then_some(fit)
    }

    /// Starts a map. It defines where the robot is, so the pose is certain from here on.
    fn begin(&mut self, sample: &Sample, reckoning: &mut Reckoning, config: &OdometryConfig) {
        *self = Self { degenerate: sample.dense.is_empty(), ..Self::new(sample.planar) };
        if !sample.dense.is_empty() {
            for start in [POSITION, ATTITUDE] {
                reckoning.filter.mix(start, &[(start, Matrix3::zeros())]);
            }
            self.insert(sample, reckoning, config);
            self.seed = Some((sample.clone(), reckoning.pose_at(sample.stamp)));
        }
    }

    /// Deskews the first scan again, now that the speed is known, keeping the `pose` that was given for its stamp.
    fn replant(&mut self, seed: &Sample, pose: &Isometry3<f64>, reckoning: &mut Reckoning, config: &OdometryConfig) {
        if (0.0..0.5).contains(&(reckoning.now() - seed.stamp)) {
            reckoning.filter.state.pose = pose * reckoning.pose_at(seed.stamp).inv_mul(&reckoning.filter.state.pose);
            self.map = VoxelMap::new(seed.planar);
            self.insert(seed, reckoning, config);
        }
    }

    fn insert(&mut self, sample: &Sample, reckoning: &Reckoning, config: &OdometryConfig) {
        let sweep = reckoning.sweep(sample.span);
        let points = sample.dense.iter().map(|beam| sweep.place(&beam.position, beam.time));
        self.map.insert(points, sweep.place(&sample.sensor, sample.span.1), config.max_range);
        (self.keyframe, self.support) = (reckoning.filter.state.pose, 0);
    }
}
