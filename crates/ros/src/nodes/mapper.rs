//! Scans and poses in; the whole map and the local one out.

use ddnav_core::{Config, InputError, Status};
use ddnav_map::Mapper;
use r2r::nav_msgs::msg::OccupancyGrid;
use r2r::nav2_msgs::srv::{ClearEntireCostmap, SaveMap};
use r2r::sensor_msgs::msg::PointCloud2;
use r2r::std_msgs::msg::Empty;

use super::odometry::LastPose;
use crate::convert::geometry::header;
use crate::convert::maps::{esdf_message, grid_message};
use crate::host::{Input, Output, Ports, Role, Service, StartError, Turn};
use crate::inputs::{Frames, GivenMap, Lidar, Whereabouts};
use crate::topics;

pub(crate) struct MapperNode {
    mapper: Mapper,
    given: GivenMap,
    frames: Frames,
    lidar: Lidar,
    whereabouts: Whereabouts,
    clear: Input<Empty>,
    clear_services: [Service<ClearEntireCostmap::Service>; 2],
    save: Service<SaveMap::Service>,
    map: Output<OccupancyGrid>,
    local_map: Output<OccupancyGrid>,
    esdf: Output<PointCloud2>,
    last_pose: LastPose,
}

impl Role for MapperNode {
    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError> {
        Ok(Self {
            mapper: Mapper::new(config),
            given: GivenMap::new(ports, &config.ros)?,
            frames: Frames::fixed(ports)?,
            lidar: Lidar::new(ports, &config.ros)?,
            whereabouts: Whereabouts::new(ports, topics::ROBOT_STATE)?,
            clear: ports.input(topics::CLEAR_MAP)?,
            clear_services: [
                ports.service("global_costmap/clear_entirely_global_costmap")?,
                ports.service("local_costmap/clear_entirely_local_costmap")?,
            ],
            save: ports.service("map_saver/save_map")?,
            map: ports.output(topics::map(&config.ros))?,
            local_map: ports.output(topics::LOCAL_MAP)?,
            esdf: ports.output(topics::ESDF)?,
            last_pose: LastPose::new(ports)?,
        })
    }

    fn configure(&mut self, config: &Config) {
        self.mapper.configure(config);
    }

    fn step(&mut self, turn: &mut Turn<'_>) {
        if let Some(grid) = self.given.read(turn) {
            self.mapper.on_given_map(grid);
        }
        for odometry in self.whereabouts.read(turn) {
            self.mapper.on_odometry(&odometry);
            self.last_pose.keep(turn, &odometry);
        }
        self.frames.update(turn);
        if let Some(scan) = self.lidar.read(turn, &mut self.frames) {
            self.mapper.on_scan(&scan);
        }
        self.serve(turn);

        let (output, frame) = (self.mapper.step(turn.now), &turn.ros.map_frame);
        if let Some(grid) = output.map {
            self.map.send(&grid_message(header(turn.now, frame), &grid));
        }
        if let Some(local) = output.local {
            self.local_map.send(&grid_message(header(local.stamp, frame), &local.to_grid()));
            if self.esdf.has_subscribers() {
                self.esdf.send(&esdf_message(&local, frame));
            }
        }
    }

    fn status(&self, now: f64) -> Status {
        self.mapper.status(now)
    }
}

impl MapperNode {
    fn serve(&mut self, turn: &mut Turn<'_>) {
        if self.clear.take().is_some() {
            self.mapper.clear();
        }
        for service in &self.clear_services {
            service.answer(|_| {
                self.mapper.clear();
                ClearEntireCostmap::Response::default()
            });
        }
        self.save.answer(|request| {
            let saved = match request.map_url.strip_prefix("file://").unwrap_or(&request.map_url) {
                "" => Err(InputError::new("map_url is empty")),
                path => self.mapper.grid().save(path),
            };
            SaveMap::Response { result: saved.map_err(|error| turn.complaints.add("save_map", error)).is_ok() }
        });
    }
}
