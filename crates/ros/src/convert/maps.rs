//! Grids and the distance field.

use ddnav_core::Point;
use ddnav_map::{Grid, LocalMap};
use r2r::nav_msgs::msg::{MapMetaData, OccupancyGrid};
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::Header;

use super::Converted;
use super::geometry::{ensure_frame, header, pose, pose_message, seconds};
use super::sensors::cloud_message;

pub(crate) fn grid(message: OccupancyGrid) -> Converted<Grid> {
    let MapMetaData { resolution, width, height, origin, .. } = message.info;
    // Through its decimal form 0.05 stays 0.05, where a plain cast would give 0.05000000074.
    let resolution = resolution.to_string().parse().unwrap_or(f64::NAN);
    Grid::new(width as usize, height as usize, resolution, pose(&origin)?, message.data)
}

pub(crate) fn grid_in(frame: &str, message: OccupancyGrid) -> Converted<Grid> {
    ensure_frame(&message.header.frame_id, frame)?;
    grid(message)
}

pub(crate) fn grid_message(header: Header, grid: &Grid) -> OccupancyGrid {
    let info = MapMetaData {
        map_load_time: header.stamp.clone(),
        resolution: grid.resolution() as f32,
        width: grid.width() as u32,
        height: grid.height() as u32,
        origin: pose_message(&grid.origin().to_3d()),
    };
    OccupancyGrid { header, info, data: grid.cells().to_vec() }
}

pub(crate) fn local_map(message: OccupancyGrid, frame: &str) -> Converted<LocalMap> {
    let stamp = seconds(&message.header.stamp);
    Ok(LocalMap::from_grid(stamp, &grid_in(frame, message)?))
}

/// A point at each corner of a cell, row by row.
pub(crate) fn esdf_message(local: &LocalMap, frame: &str) -> PointCloud2 {
    let esdf = &local.esdf;
    let (columns, origin) = (esdf.width() + 1, esdf.origin());
    let (across, up) =
        (origin.forward() * esdf.resolution(), Point::new(-origin.yaw.sin(), origin.yaw.cos()) * esdf.resolution());
    let points = esdf.values().iter().enumerate().map(|(index, &distance)| {
        let corner = origin.position() + across * (index % columns) as f64 + up * (index / columns) as f64;
        [corner.x as f32, corner.y as f32, 0.0, distance]
    });
    cloud_message(header(local.stamp, frame), ["x", "y", "z", "distance"], esdf.height() + 1, points)
}
