//! One scan, reduced to the nearest obstacle in each direction, with its noise averaged out.

use ddnav_core::Point;
use ddnav_core::config::RobotConfig;
use ddnav_core::msg::Scan;
use nalgebra::Vector3;

use super::sweep::{Frame, Shape};

/// Directions in which the nearest obstacle is kept.
const BINS: usize = 960;
/// Directions in which the scan's coverage is kept, each two to four degrees wide.
pub(super) const SECTORS: usize = 120;
/// Ranges this close belong to one surface, in metres.
const SURFACE: f32 = 0.04;
/// Ranges are averaged over this width to each side (m), and over at most this many neighbours.
const SMOOTHING: (f32, usize) = (0.02, 6);
/// Poses with which the sweep's own motion is undone.
const SLICES: usize = 48;

/// The nearest obstacle in one direction.
#[derive(Clone, Copy, Debug)]
pub(super) struct Hit {
    /// In `odom`.
    pub(super) position: Point,
    /// Above the sensor, in metres.
    pub(super) height: f32,
}

/// What the beams of one sector say.
#[derive(Clone, Copy, Debug)]
pub(super) struct Sector {
    /// Rise over run of the lowest beam; infinite if there is no beam.
    pub(super) lowest: f32,
    /// The range of the nearest obstacle, in metres.
    pub(super) free: f32,
}

impl Sector {
    const UNSEEN: Self = Self { lowest: f32::INFINITY, free: f32::INFINITY };

    pub(super) fn is_seen(&self) -> bool {
        self.lowest.is_finite()
    }
}

/// What a scan covered, as seen from the sensor at its end.
#[derive(Clone, Debug)]
pub(super) struct View {
    pub(super) time: f64,
    /// At the sensor, with the body's heading.
    pub(super) frame: Frame,
    pub(super) sectors: [Sector; SECTORS],
    /// Rise over run of the highest beam.
    pub(super) highest: f32,
}

impl View {
    /// A point's range, and the numbers of its sector and the two beside it.
    pub(super) fn locate(&self, point: Point) -> (f32, [usize; 3]) {
        let local = self.frame.inward(point).cast::<f32>();
        let sector = bin_of(local.x, local.y) / (BINS / SECTORS);
        (local.norm(), [SECTORS - 1, 0, 1].map(|offset| (sector + offset) % SECTORS))
    }
}

/// The returns from the nearest surface in one direction.
#[derive(Clone, Copy, Debug, Default)]
struct Bin {
    count: f32,
    range: f32,
    /// Of the return nearest to the sensor's height, which stays in view longest.
    direction: [f32; 2],
    height: f32,
    time: f32,
}

#[derive(Debug, Default)]
pub(super) struct Outline {
    /// In order of bearing.
    pub(super) hits: Vec<Hit>,
    bins: Vec<Bin>,
}

/// What decides which returns count.
pub(super) struct Filter<'a> {
    pub(super) robot: &'a RobotConfig,
    pub(super) shape: &'a Shape,
    /// Hits further away are dropped, in metres.
    pub(super) range: f64,
}

impl Outline {
    /// Reads a scan, given the body's pose in `odom` at any moment of it.
    pub(super) fn read(&mut self, scan: &Scan, filter: &Filter<'_>, pose_at: impl Fn(f64) -> ddnav_core::Pose) -> View {
        let (sectors, highest, [first, last]) = self.gather(scan, filter);
        self.bins.retain(|bin| bin.count > 0.0 && f64::from(bin.range) < filter.range);
        let sensor = scan.mount.translation.vector.xy();
        let [start, end] = [first, last].map(|time| scan.stamp + f64::from(time));
        let poses = [pose_at(start), pose_at((start + end) / 2.0), pose_at(end)];
        let frames: [Frame; SLICES + 1] = std::array::from_fn(|slice| {
            let (half, place) = (usize::from(2 * slice > SLICES), 2.0 * slice as f64 / SLICES as f64);
            let pose = crate::motion::blend(&poses[half], &poses[half + 1], place - half as f64);
            Frame::new(&pose).moved_to(sensor)
        });
        self.hits.clear();
        self.hits.extend(self.bins.iter().enumerate().map(|(index, bin)| {
            let slice = ((bin.time - first) / (last - first) * SLICES as f32 + 0.5) as usize;
            let local = nalgebra::Vector2::from(bin.direction) * smoothed_range(&self.bins, index);
            Hit { position: frames[slice.min(SLICES)].outward(local.cast()), height: bin.height }
        }));
        View { time: end, frame: frames[SLICES], sectors, highest }
    }

    /// Sorts the beams by direction. Also gives the highest beam's slope and the first and last beams' times.
    fn gather(&mut self, scan: &Scan, filter: &Filter<'_>) -> ([Sector; SECTORS], f32, [f32; 2]) {
        self.bins.clear();
        self.bins.resize(BINS, Bin::default());
        let rotation = scan.mount.rotation.to_rotation_matrix().into_inner().cast::<f32>();
        let sensor: Vector3<f32> = scan.mount.translation.vector.cast();
        let own_reach = filter.shape.reach as f32 + sensor.xy().norm();
        let (mut sectors, mut highest) = ([Sector::UNSEEN; SECTORS], f32::NEG_INFINITY);
        let mut times = [f32::INFINITY, f32::NEG_INFINITY];
        for (index, beam) in scan.points.iter().chain(&scan.misses).enumerate() {
            let ray = rotation * beam.position;
            let range = ray.xy().norm();
            let usable = range > 1e-3 && range < 1e4 && ray.z.is_finite() && beam.time.abs() < 1.0;
            if !usable || (range < own_reach && filter.shape.distance((sensor + ray).xy().cast(), 0.0) <= 0.0) {
                continue;
            }
            let (bin, scale) = (bin_of(ray.x, ray.y), range.recip());
            let sector = &mut sectors[bin / (BINS / SECTORS)];
            sector.lowest = sector.lowest.min(ray.z * scale);
            highest = highest.max(ray.z * scale);
            times = [times[0].min(beam.time), times[1].max(beam.time)];
            let height = f64::from(sensor.z + ray.z);
            let in_band = height > filter.robot.step_height + 0.02 * f64::from(range) && height < filter.robot.height;
            if index < scan.points.len() && (scan.planar || in_band) {
                sector.free = sector.free.min(range);
                let direction = [ray.x * scale, ray.y * scale];
                self.bins[bin].absorb(Bin { count: 1.0, range, direction, height: ray.z, time: beam.time });
            }
        }
        (sectors, highest, if times[0] <= times[1] { times } else { [0.0; 2] })
    }
}

impl Bin {
    fn absorb(&mut self, other: Self) {
        if self.count == 0.0 || other.range < self.range - SURFACE {
            *self = other;
        } else if other.range < self.range + SURFACE {
            let count = self.count + 1.0;
            let range = self.range + (other.range - self.range) / count;
            *self = Self { count, range, ..if other.height.abs() < self.height.abs() { other } else { *self } };
        }
    }
}

/// The mean range of a bin and its close neighbours on the same surface. A thin obstacle has none, and is kept.
fn smoothed_range(bins: &[Bin], index: usize) -> f32 {
    let own = &bins[index];
    let alignment = 1.0 - 0.5 * (SMOOTHING.0 / own.range).powi(2);
    let (mut sum, mut count) = (0.0, 0.0);
    for other in &bins[index.saturating_sub(SMOOTHING.1)..bins.len().min(index + SMOOTHING.1 + 1)] {
        let cosine = own.direction[0] * other.direction[0] + own.direction[1] * other.direction[1];
        if cosine >= alignment - 1e-6 && (other.range - own.range).abs() < SURFACE {
            sum += other.range * other.count;
            count += other.count;
        }
    }
    sum / count
}

/// Numbers directions anticlockwise from straight behind, without the cost of an arc tangent.
#[inline]
fn bin_of(x: f32, y: f32) -> usize {
    let from_ahead = (1.0 - x / (x.abs() + y.abs())).copysign(y);
    (((from_ahead + 2.0) * (BINS / 4) as f32) as usize).min(BINS - 1)
}
