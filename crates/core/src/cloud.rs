//! Reads the bytes of a `sensor_msgs/PointCloud2`, whatever driver laid them out.

use nalgebra::{Isometry3, Vector3};

use crate::InputError;
use crate::limits::MAX_CLOUD_POINTS;
use crate::msg::{Return, Scan};

/// What drivers call the time of a point.
const TIME_FIELDS: [&str; 7] = ["t", "time", "timestamp", "time_stamp", "offset_time", "time_offset", "timestamps"];
/// No point is measured longer than this before or after its cloud's stamp. Seconds.
const LONGEST_SWEEP: f64 = 1.0;

/// A `sensor_msgs/PointField`.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
pub struct Field<'a> {
    /// Such as `x` or `timestamp`.
    pub name: &'a str,
    /// Bytes from the start of a point.
    pub offset: u32,
    /// From 1 (`INT8`) to 8 (`FLOAT64`); 9 and 10 are `INT64` and `UINT64`.
    pub datatype: u8,
}

/// A `sensor_msgs/PointCloud2`, borrowed.
#[derive(Clone, Debug, Default, PartialEq)]
pub struct Cloud<'a> {
    /// The header's stamp, in seconds.
    pub stamp: f64,
    /// Rows.
    pub height: u32,
    /// Points in a row.
    pub width: u32,
    /// The layout of a point.
    pub fields: Vec<Field<'a>>,
    /// The byte order of `data`.
    pub is_bigendian: bool,
    /// Bytes from point to point.
    pub point_step: u32,
    /// Bytes from row to row.
    pub row_step: u32,
    /// The points.
    pub data: &'a [u8],
}

/// What the points' times turned out to be.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[non_exhaustive]
pub enum Timing {
    /// Offsets from the header's stamp.
    Relative,
    /// Times on the header's clock.
    Absolute,
    /// Times on a clock of the sensor's own. The header's stamp is taken to be that of the first point.
    OwnClock,
    /// There are none, or they make no sense. All points are given the header's stamp.
    Missing,
}

impl Timing {
    /// What to tell the user, once.
    pub fn warning(self) -> Option<&'static str> {
        (self == Self::Missing).then_some("the point cloud has no usable per-point times, so it is not deskewed")
    }
}

impl Cloud<'_> {
    /// The scan of a lidar at `mount` in the body frame. Points that are zero or not finite are left out.
    pub fn to_scan(&self, mount: Isometry3<f64>) -> Result<(Scan, Timing), InputError> {
        let malformed = |why: String| InputError::new(format!("malformed point cloud: {why}"));
        let rows = self.rows().map_err(malformed)?;
        let mut scan = Scan { stamp: self.stamp, mount, ..Scan::default() };
        if self.width == 0 || self.height == 0 {
            return Ok((scan, Timing::Relative));
        }
        let axis = |name| self.column(&[name]).ok_or_else(|| malformed(format!("no readable field `{name}`")));
        let (axes, time) = ([axis("x")?, axis("y")?, axis("z")?], self.column(&TIME_FIELDS));

        let count = self.width as usize * self.height as usize;
        let mut times = Vec::with_capacity(if time.is_some() { count } else { 0 });
        scan.points.reserve_exact(count);
        for row in rows {
            for point in row.chunks_exact(self.point_step as usize).take(self.width as usize) {
                let position =
                    Vector3::new(axes[0].read(point), axes[1].read(point), axes[2].read(point)).cast::<f32>();
                if position.norm_squared().is_normal() {
                    scan.points.push(Return { position, time: 0.0 });
                    times.extend(time.map(|time| time.read(point)));
                }
            }
        }
        if scan.points.is_empty() {
            return Ok((scan, Timing::Relative));
        }
        let Some((timing, unit, zero)) = time.and_then(|time| interpret(&times, time.is_float(), self.stamp)) else {
            return Ok((scan, Timing::Missing));
        };
        scan.points.iter_mut().zip(times).for_each(|(point, time)| point.time = (time * unit - zero) as f32);
        Ok((scan, timing))
    }

    /// The bytes of each row, once the header agrees with the data.
    fn rows(&self) -> Result<impl Iterator<Item = &[u8]>, String> {
        let [width, height, point_step] = [self.width, self.height, self.point_step].map(u64::from);
        if width * height > MAX_CLOUD_POINTS as u64 {
            return Err(format!("{width} x {height} points are more than the limit of {MAX_CLOUD_POINTS}"));
        } else if !self.stamp.is_finite() {
            return Err("its stamp is not finite".into());
        }
        // Some drivers leave row_step at zero, or give it for the whole cloud; only padding that is there is believed.
        let (packed, stated, length) = (width * point_step, u64::from(self.row_step), self.data.len() as u64);
        let row_step = if stated > packed && stated * height <= length { stated } else { packed };
        if row_step * height > length {
            return Err(format!("{width} x {height} points of {point_step} bytes do not fit in its {length} bytes"));
        }
        Ok(self.data.chunks_exact(row_step.max(1) as usize).take(height as usize))
    }

    /// The first of the named fields that has a known type and lies within a point.
    fn column(&self, names: &[&str]) -> Option<Column> {
        self.fields.iter().filter(|field| names.contains(&field.name)).find_map(|field| {
            let size = *[1, 1, 2, 2, 4, 4, 4, 8, 8, 8].get(usize::from(field.datatype).checked_sub(1)?)?;
            let column = Column { offset: field.offset as usize, datatype: field.datatype, swap: self.is_bigendian };
            (u64::from(field.offset) + size <= u64::from(self.point_step)).then_some(column)
        })
    }
}

#[derive(Clone, Copy)]
struct Column {
    offset: usize,
    datatype: u8,
    swap: bool,
}

impl Column {
    fn is_float(self) -> bool {
        matches!(self.datatype, 7 | 8)
    }

    #[inline(always)]
    fn bytes<const N: usize>(self, point: &[u8]) -> [u8; N] {
        let mut bytes = point[self.offset..].first_chunk().copied().unwrap_or([0; N]);
        if self.swap {
            bytes.reverse();
        }
        bytes
    }

    #[inline(always)]
    fn read(self, point: &[u8]) -> f64 {
        match self.datatype {
            7 => f32::from_le_bytes(self.bytes(point)).into(),
            1 => i8::from_le_bytes(self.bytes(point)).into(),
            2 => u8::from_le_bytes(self.bytes(point)).into(),
            3 => i16::from_le_bytes(self.bytes(point)).into(),
            4 => u16::from_le_bytes(self.bytes(point)).into(),
            5 => i32::from_le_bytes(self.bytes(point)).into(),
            6 => u32::from_le_bytes(self.bytes(point)).into(),
            8 => f64::from_le_bytes(self.bytes(point)),
            9 => i64::from_le_bytes(self.bytes(point)) as f64,
            _ => u64::from_le_bytes(self.bytes(point)) as f64,
        }
    }
}

/// What `times` mean, as `(timing, unit, zero)`: a point lies `time * unit - zero` seconds after the `stamp`.
/// The values decide, because one name means seconds to Hesai and nanoseconds to Livox.
fn interpret(times: &[f64], is_float: bool, stamp: f64) -> Option<(Timing, f64, f64)> {
    let (mut first, mut last, mut finite) = (f64::MAX, f64::MIN, true);
    for &time in times {
        finite &= time.is_finite();
        (first, last) = (if time < first { time } else { first }, if time > last { time } else { last });
    }
    if !finite || (first == last && times.len() > 1) {
        return None;
    }
    let units: &[f64] = if is_float { &[1.0, 1e-3, 1e-6, 1e-9] } else { &[1e-9] };
    units.iter().find_map(|&unit| {
        let (first, last) = (first * unit, last * unit);
        let off_by = |zero: f64| (first - zero).abs().max((last - zero).abs());
        // In the first second of a simulation both readings are possible, and the nearer one is right.
        let near = |zero: f64| (first - zero).abs().min((last - zero).abs());
        if off_by(stamp) < LONGEST_SWEEP && near(stamp) < near(0.0) {
            Some((Timing::Absolute, unit, stamp))
        } else if off_by(0.0) < LONGEST_SWEEP {
            Some((Timing::Relative, unit, 0.0))
        } else {
            (last - first < LONGEST_SWEEP).then_some((Timing::OwnClock, unit, first))
        }
    })
}

#[cfg(test)]
mod tests;
