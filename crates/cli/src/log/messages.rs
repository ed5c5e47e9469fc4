//! The ROS 2 messages that ddnav reads from bags. Each gives `None` if it is cut short or contradicts itself.

use ddnav_core::Velocity;
use ddnav_core::cloud::{Cloud, Field};
use ddnav_core::limits::MAX_CLOUD_POINTS;
use ddnav_core::msg::{Imu, Odometry, Ranges};
use nalgebra::{Isometry3, Quaternion, UnitQuaternion, Vector3};

use super::cdr::Cdr;

/// The most fields, joints or transforms in one message.
const MAX_ITEMS: usize = 10_000;

/// The stamp, the frame and the sweep.
pub(super) fn laser_scan(data: &[u8]) -> Option<(f64, &str, Ranges)> {
    let mut cdr = Cdr::new(data)?;
    let (stamp, frame) = cdr.header()?;
    let [angle_min, _angle_max, angle_increment, time_increment, _scan_time, range_min, range_max] =
        [cdr.f32()?, cdr.f32()?, cdr.f32()?, cdr.f32()?, cdr.f32()?, cdr.f32()?, cdr.f32()?];
    let ranges = cdr.list(MAX_CLOUD_POINTS, Cdr::f32)?;
    Some((stamp, frame, Ranges { angle_min, angle_increment, time_increment, range_min, range_max, ranges }))
}

/// The frame and the cloud.
pub(super) fn point_cloud(data: &[u8]) -> Option<(&str, Cloud<'_>)> {
    let mut cdr = Cdr::new(data)?;
    let ((stamp, frame), height, width) = (cdr.header()?, cdr.u32()?, cdr.u32()?);
    let fields = cdr.list(MAX_ITEMS, |cdr| {
        let field = Field { name: cdr.string()?, offset: cdr.u32()?, datatype: cdr.u8()? };
        cdr.u32().map(|_count| field)
    })?;
    let (is_bigendian, point_step, row_step, data) = (cdr.u8()? != 0, cdr.u32()?, cdr.u32()?, cdr.bytes()?);
    Some((frame, Cloud { stamp, height, width, fields, is_bigendian, point_step, row_step, data }))
}

/// The frame and the reading, still without its mounting.
pub(super) fn imu(data: &[u8]) -> Option<(&str, Imu)> {
    let mut cdr = Cdr::new(data)?;
    let ((stamp, frame), _orientation) = (cdr.header()?, cdr.f64s::<13>()?);
    let (rate, _covariance, force) = (cdr.f64s()?, cdr.f64s::<9>()?, cdr.f64s()?);
    Some((frame, Imu { stamp, angular_velocity: rate.into(), linear_acceleration: force.into(), ..Imu::default() }))
}

pub(super) struct JointState<'a> {
    pub stamp: f64,
    pub names: Vec<&'a str>,
    pub positions: Vec<f64>,
    pub velocities: Vec<f64>,
}

pub(super) fn joint_state(data: &[u8]) -> Option<JointState<'_>> {
    let mut cdr = Cdr::new(data)?;
    let (stamp, names) = (cdr.header()?.0, cdr.list(MAX_ITEMS, Cdr::string)?);
    let (positions, velocities) = (cdr.list(MAX_ITEMS, Cdr::f64)?, cdr.list(MAX_ITEMS, Cdr::f64)?);
    Some(JointState { stamp, names, positions, velocities })
}

pub(super) fn odometry(data: &[u8]) -> Option<Odometry> {
    let mut cdr = Cdr::new(data)?;
    let (stamp, _child, pose, _covariance) = (cdr.header()?.0, cdr.frame()?, pose(&mut cdr)?, cdr.f64s::<36>()?);
    let [forward, lateral, _, _, _, yaw_rate] = cdr.f64s()?;
    let velocity = Velocity { forward, lateral, yaw_rate };
    Some(Odometry { stamp, pose, velocity, ..Odometry::default() }).filter(Odometry::is_valid)
}

/// Each transform's parent frame, child frame, and the child's pose in the parent.
pub(super) fn transforms(data: &[u8]) -> Option<Vec<(&str, &str, Isometry3<f64>)>> {
    Cdr::new(data)?.list(MAX_ITEMS, |cdr| Some((cdr.header()?.1, cdr.frame()?, pose(cdr)?)))
}

fn pose(cdr: &mut Cdr) -> Option<Isometry3<f64>> {
    let (position, rotation) = (Vector3::from(cdr.f64s()?), Quaternion::from(cdr.f64s::<4>()?));
    let valid = position.norm().is_finite() && (rotation.norm() - 1.0).abs() < 0.1;
    valid.then(|| Isometry3::from_parts(position.into(), UnitQuaternion::new_normalize(rotation)))
}
