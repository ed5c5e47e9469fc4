//! A scan sorted by direction, with each return named as obstacle, ground or neither.

use std::f32::consts::{FRAC_PI_2, PI, TAU};

use ddnav_core::msg::{Return, Scan};
use ddnav_core::{Body, Config, Point};
use nalgebra::Vector2;

/// Columns in a full turn.
pub(crate) const COLUMNS: usize = 360;
/// Where the first column starts, in radians: no round angle, so that rounding does not split a firing over two.
const FIRST_BEARING: f32 = -PI - 0.0037;
/// Slopes over a shorter run than this are mostly noise. Metres.
const SHORTEST_RUN: f32 = 0.12;

#[derive(Clone, Copy, Debug, Default, PartialEq)]
pub(crate) enum Kind {
    #[default]
    Obstacle,
    /// An obstacle for now, but a closer look may show it to be a ramp.
    Doubtful,
    Ground,
    /// Higher than the robot.
    Overhead,
    /// The beam hit nothing.
    Miss,
}

/// A beam from the sensor, along the body's axes.
#[derive(Clone, Copy, Debug, Default)]
pub(crate) struct Beam {
    /// From the sensor to its end, seen from above.
    pub(crate) offset: Vector2<f32>,
    /// The offset's length.
    pub(crate) range: f32,
    /// Rise over run.
    pub(crate) slope: f32,
    pub(crate) time: f32,
    /// For an obstacle: the height up to which its face was seen.
    pub(crate) top: f32,
    pub(crate) kind: Kind,
    column: u16,
}

impl Beam {
    pub(crate) fn is_obstacle(&self) -> bool {
        matches!(self.kind, Kind::Obstacle | Kind::Doubtful)
    }
}

/// One beam of a scan, along the body's axes at the moment when it was measured.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Ray {
    /// From the sensor to its end, seen from above, in metres.
    pub offset: Vector2<f32>,
    /// The offset's length.
    pub range: f32,
    /// Rise over run.
    pub slope: f32,
    /// Seconds after the scan's stamp.
    pub time: f32,
    /// Whether it ends on an obstacle, rather than on the ground, overhead or nowhere.
    pub is_obstacle: bool,
}

/// Tells a scan's obstacles from the floor, gentle ramps, whatever is overhead, and the robot's own body.
///
/// It keeps its buffers, so reading a scan allocates nothing after the first.
#[derive(Clone, Debug)]
pub struct Beams {
    body: Body,
    padding: f64,
    step_height: f32,
    height: f32,
    max_slope: f32,
    noise: f32,
    /// The sensor's place in the body frame.
    pub(crate) sensor: Point,
    pub(crate) sensor_height: f32,
    pub(crate) planar: bool,
    unsorted: Vec<Beam>,
    /// By column, and in each from the lowest beam up.
    beams: Vec<Beam>,
    /// Where each column starts in `beams`, and where the last ends.
    starts: [u32; COLUMNS + 1],
}

impl Beams {
    /// A classifier for this robot, with no scan yet.
    pub fn new(config: &Config) -> Self {
        Self {
            body: config.robot.body(),
            padding: config.mapper.body_padding,
            step_height: config.robot.step_height as f32,
            height: config.robot.height as f32,
            max_slope: config.mapper.max_slope as f32,
            noise: config.mapper.range_noise as f32,
            sensor: Point::zeros(),
            sensor_height: 0.0,
            planar: true,
            unsorted: Vec::new(),
            beams: Vec::new(),
            starts: [0; COLUMNS + 1],
        }
    }

    /// Takes a scan in place of the last one. Points that are not finite are left out.
    pub fn read(&mut self, scan: &Scan) {
        (self.sensor, self.sensor_height) = (scan.mount.translation.vector.xy(), scan.mount.translation.z as f32);
        self.planar = scan.planar;
        self.unsorted.clear();
        self.gather(scan, &scan.points, Kind::Obstacle);
        self.gather(scan, &scan.misses, Kind::Miss);
        self.sort_into_columns();

        let mut beams = std::mem::take(&mut self.beams);
        if self.planar {
            beams.iter_mut().for_each(|beam| self.classify_planar(beam));
        } else {
            self.starts
                .windows(2)
                .for_each(|ends| self.classify_column(&mut beams[ends[0] as usize..ends[1] as usize]));
        }
        self.beams = beams;
    }

    /// Each return from an obstacle: where it was in the body frame when measured, and its time after the scan's stamp.
    pub fn obstacles(&self) -> impl Iterator<Item = (Point, f32)> {
        self.beams.iter().filter(|beam| beam.is_obstacle()).map(|beam| (self.sensor + beam.offset.cast(), beam.time))
    }

    /// Every beam but those that hit the robot itself.
    pub fn rays(&self) -> impl Iterator<Item = Ray> {
        self.beams.iter().map(|beam| {
            let Beam { offset, range, slope, time, .. } = *beam;
            Ray { offset, range, slope, time, is_obstacle: beam.is_obstacle() }
        })
    }

    /// The beams of a column, counted round from any side.
    #[inline]
    pub(crate) fn column(&self, column: i32) -> &[Beam] {
        let column = column.rem_euclid(COLUMNS as i32) as usize;
        &self.beams[self.starts[column] as usize..self.starts[column + 1] as usize]
    }

    /// The height of a beam `range` metres out.
    #[inline]
    pub(crate) fn height_at(&self, beam: &Beam, range: f32) -> f32 {
        self.sensor_height + beam.slope * range
    }

    /// How far a column shows the way to be open; `None` if it has no beams.
    pub(crate) fn open_range(&self, column: i32) -> Option<f32> {
        let beams = self.column(column);
        let within_height = |beam: &Beam| match beam.kind {
            Kind::Overhead if beam.slope > 0.0 => {
                ((self.height - self.sensor_height) / beam.slope).clamp(0.0, beam.range)
            }
            Kind::Overhead => 0.0,
            _ => beam.range,
        };
        let nearest_obstacle = beams.iter().filter(|beam| beam.is_obstacle()).map(|beam| beam.range).reduce(f32::min);
        nearest_obstacle.or_else(|| beams.iter().map(within_height).reduce(f32::max))
    }

    fn gather(&mut self, scan: &Scan, returns: &[Return], kind: Kind) {
        let rotation = scan.mount.rotation.to_rotation_matrix().into_inner().cast::<f32>();
        let near_body = (self.body.reach_from(self.sensor) + self.padding) as f32;
        for &Return { position, time } in returns {
            let along_body = rotation * position;
            let (offset, range) = (along_body.xy(), along_body.xy().norm());
            let is_usable = range > 1e-3 && (range + along_body.z + time).is_finite();
            if is_usable && (range > near_body || self.body.distance(self.sensor + offset.cast()) > self.padding) {
                let (slope, column) = (along_body.z / range, column_of(offset) as u16);
                self.unsorted.push(Beam {
                    offset,
                    range,
                    slope,
                    time,
                    top: self.sensor_height + along_body.z,
                    kind,
                    column,
                });
            }
        }
    }

    /// A counting sort.
    fn sort_into_columns(&mut self) {
        self.starts.fill(0);
        self.unsorted.iter().for_each(|beam| self.starts[usize::from(beam.column) + 1] += 1);
        (0..COLUMNS).for_each(|column| self.starts[column + 1] += self.starts[column]);
        let mut next = self.starts;
        self.beams.resize(self.unsorted.len(), Beam::default());
        for beam in &self.unsorted {
            let slot = &mut next[usize::from(beam.column)];
            self.beams[*slot as usize] = *beam;
            *slot += 1;
        }
    }

    /// A level 2D lidar sees only obstacles, at whatever height it is mounted. A tilted one sees floor and ceiling too.
    fn classify_planar(&self, beam: &mut Beam) {
        const LEVEL: f32 = 0.02;
        if beam.kind != Kind::Miss && beam.slope < -LEVEL && beam.top <= self.step_height {
            beam.kind = Kind::Ground;
        } else if beam.kind != Kind::Miss && beam.slope > LEVEL && beam.top > self.height.max(self.sensor_height + 0.2)
        {
            beam.kind = Kind::Overhead;
        }
    }

    /// Walks outwards, following the ground for as long as it rises gently from one ring to the next.
    fn classify_column(&self, column: &mut [Beam]) {
        column.sort_unstable_by(|a, b| a.slope.total_cmp(&b.slope));
        let mut ground = Ground { range: 0.0, height: 0.0, slope: 0.0 };
        let mut rest = column;
        while let Some((beam, higher)) = rest.split_first_mut() {
            if beam.kind != Kind::Miss {
                self.classify(beam, higher, &mut ground);
            }
            rest = higher;
        }
    }

    #[inline]
    fn classify(&self, beam: &mut Beam, higher: &[Beam], ground: &mut Ground) {
        let (range, height) = (beam.range, beam.top);
        let (run, rise) = (range - ground.range, height - ground.height);
        let excess = rise - ground.slope * run.max(0.0);
        let is_gentle = run >= SHORTEST_RUN && rise <= self.max_slope * run + self.noise;
        let is_low = excess <= self.step_height || height <= self.step_height;
        let steps = higher.iter().map(|next| (next.range - range, next.top - height));
        let face = || steps.clone().take(24).find(|&(on, up)| on.abs() < SHORTEST_RUN && up > 0.04).map(|(_, up)| up);
        // A ramp that began somewhere after the last ground goes on at least as steeply as it has seemed to rise.
        let onward_slope = || {
            let (on, up) = steps.clone().take(96).find(|&(on, up)| on.abs().max(up.abs()) >= 3.0 * SHORTEST_RUN)?;
            let least = if is_low { f32::MIN } else { 0.7 * rise / run - 0.8 * self.noise / on };
            Some(up / on).filter(|slope| on > 0.0 && (least..=self.max_slope + 1.5 * self.noise / on).contains(slope))
        };

        beam.kind = if height <= self.step_height / 3.0 {
            *ground = Ground { range, height: height.max(0.0), slope: 0.0 };
            Kind::Ground
        } else if is_gentle
            && face().is_none()
            && let Some(onward) = onward_slope()
        {
            // The first point of a ramp understates its slope.
            *ground = Ground { range, height, slope: if is_low { onward.min(rise / run) } else { onward }.max(0.0) };
            Kind::Ground
        } else if is_low {
            Kind::Ground
        } else if excess > self.height {
            Kind::Overhead
        } else {
            let face = face();
            beam.top += face.unwrap_or(0.0);
            if face.is_none() && rise <= self.max_slope * run + self.step_height / 2.0 {
                Kind::Doubtful
            } else {
                Kind::Obstacle
            }
        };
    }
}

/// The last point of a column that was surely ground, and how the ground rises there.
struct Ground {
    range: f32,
    height: f32,
    slope: f32,
}

/// The column of a direction, by an arctangent that is good to a hundredth of a degree.
#[inline]
pub(crate) fn column_of(direction: Vector2<f32>) -> i32 {
    let (x, y) = (direction.x.abs(), direction.y.abs());
    let ratio = if x > y { y / x } else { x / y };
    let square = ratio * ratio;
    let octant = ratio * (0.999_213_8 + square * (-0.321_175 + square * (0.146_264_5 - square * 0.038_986_5)));
    let quadrant = if y > x { FRAC_PI_2 - octant } else { octant };
    let bearing = if direction.x < 0.0 { PI - quadrant } else { quadrant }.copysign(direction.y);
    let column = ((bearing - FIRST_BEARING) * (COLUMNS as f32 / TAU)) as i32;
    if column >= COLUMNS as i32 { 0 } else { column }
}

/// The direction in which a column starts.
pub(crate) fn column_edge(column: usize) -> Point {
    let bearing = f64::from(FIRST_BEARING) + column as f64 * std::f64::consts::TAU / COLUMNS as f64;
    Point::new(bearing.cos(), bearing.sin())
}
