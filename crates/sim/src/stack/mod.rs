//! The seven nodes, wired as the launch file wires them.

#[cfg(test)]
mod forgeries;
#[cfg(test)]
mod glitches;
#[cfg(test)]
mod trial;

use std::time::Duration;

use cpu_time::ThreadTime;
use ddnav_control::{Controller, IcrEstimator};
use ddnav_core::msg::{Command, Odometry, Route, Slip, TimedTrajectory};
use ddnav_core::{Config, Level, Pose, Status};
use ddnav_map::{Grid, Mapper};
use ddnav_odometry::Odometer;
use ddnav_planner::{GlobalPlanner, Navigator, Optimizer, Outcome, Progress, Source};

use crate::Readings;

pub(crate) struct Stack {
    pub(crate) odometer: Odometer,
    pub(crate) mapper: Mapper,
    global_planner: GlobalPlanner,
    optimizer: Optimizer,
    estimator: IcrEstimator,
    controller: Controller,
    pub(crate) navigator: Navigator,
    /// The last message of each kind, as a viewer would have it.
    pub(crate) odometry: Option<Odometry>,
    pub(crate) route: Route,
    pub(crate) trajectory: Option<TimedTrajectory>,
    pub(crate) progress: Option<Progress>,
    pub(crate) outcomes: Vec<Outcome>,
    /// If set, gets the thread's time in each replanning cycle: search, optimisation and checks.
    pub(crate) cycle_times: Option<Vec<Duration>>,
    searching: Duration,
}

impl Stack {
    pub(crate) fn new(config: &Config, given: Option<&Grid>, start: Pose) -> Self {
        let (mut odometer, mut mapper) = (Odometer::new(config), Mapper::new(config));
        if let Some(grid) = given {
            odometer.on_map(grid);
            mapper.on_given_map(grid.clone());
        }
        odometer.on_initial_pose(start);
        Self {
            odometer,
            mapper,
            global_planner: GlobalPlanner::new(config),
            optimizer: Optimizer::new(config),
            estimator: IcrEstimator::new(config),
            controller: Controller::new(config),
            navigator: Navigator::new(config),
            odometry: None,
            route: Route::default(),
            trajectory: None,
            progress: None,
            outcomes: Vec::new(),
            cycle_times: None,
            searching: Duration::ZERO,
        }
    }

    /// Passes one tick's readings down the chain.
    pub(crate) fn step(&mut self, now: f64, readings: &Readings) -> Option<Command> {
        self.sense(readings);
        self.map(now);
        self.navigate(now);
        self.replan(now);
        self.control(now)
    }

    /// What the first node in trouble says, or else the navigator.
    pub(crate) fn status(&self, now: f64) -> Status {
        let statuses = [self.odometer.status(now), self.optimizer.status(now), self.controller.status(now)];
        statuses.into_iter().find(|status| status.level == Level::Error).unwrap_or_else(|| self.navigator.status(now))
    }

    fn sense(&mut self, readings: &Readings) {
        let after_wheels = readings.wheels.as_ref().and_then(|wheels| {
            self.estimator.on_wheels(wheels);
            self.odometer.on_wheels(wheels)
        });
        let after_imu = readings.imu.as_ref().and_then(|imu| self.odometer.on_imu(imu));
        let after_scan = readings.scan.as_ref().and_then(|scan| self.odometer.on_scan(scan));
        for odometry in [after_wheels, after_imu, after_scan].iter().flatten() {
            self.share(odometry);
        }
        if let Some(scan) = &readings.scan {
            self.mapper.on_scan(scan);
            self.controller.on_scan(scan);
        }
    }

    fn share(&mut self, odometry: &Odometry) {
        self.odometry = Some(*odometry);
        self.mapper.on_odometry(odometry);
        self.global_planner.on_odometry(odometry);
        self.optimizer.on_odometry(odometry);
        self.controller.on_odometry(odometry);
        self.navigator.on_odometry(odometry);
        self.navigator.on_status(Source::Odometry, &self.odometer.status(odometry.stamp));
        if let Some(slip) = self.estimator.on_odometry(odometry) {
            self.share_slip(&slip);
        }
    }

    fn share_slip(&mut self, slip: &Slip) {
        self.odometer.on_slip(slip);
        self.global_planner.on_slip(slip);
        self.optimizer.on_slip(slip);
        self.controller.on_slip(slip);
    }

    fn map(&mut self, now: f64) {
        let output = self.mapper.step(now);
        if let Some(grid) = output.map {
            self.global_planner.on_map(&grid, self.mapper.unknown());
        }
        if let Some(local) = output.local {
            self.global_planner.on_local_map(&local);
            self.optimizer.on_local_map(local);
            self.navigator.on_status(Source::Mapper, &self.mapper.status(now));
        }
    }

    fn navigate(&mut self, now: f64) {
        let output = self.navigator.step(now);
        if let Some(mission) = &output.mission {
            self.global_planner.on_mission(now, mission);
        }
        if output.clear_map {
            self.mapper.clear();
        }
        self.progress = output.progress.or(self.progress);
        self.outcomes.extend(output.finished);
    }

    fn replan(&mut self, now: f64) {
        let is_timed = self.cycle_times.is_some();
        let (route, searching) = timed(is_timed, || self.global_planner.step(now));
        if let Some(route) = route {
            self.searching += searching;
            self.navigator.on_route(&route);
            self.navigator.on_status(Source::GlobalPlanner, &self.global_planner.status(now));
            self.route.clone_from(&route);
            self.optimizer.on_route(now, route);
        }
        let (trajectory, optimising) = timed(is_timed, || self.optimizer.step(now));
        self.navigator.on_status(Source::Optimizer, &self.optimizer.status(now));
        if let Some(trajectory) = trajectory {
            if let Some(times) = &mut self.cycle_times {
                times.push(optimising + std::mem::take(&mut self.searching));
            }
            self.global_planner.on_trajectory(&trajectory);
            self.navigator.on_trajectory(&trajectory);
            self.trajectory = Some(trajectory.clone());
            self.controller.on_trajectory(now, trajectory);
        }
    }

    fn control(&mut self, now: f64) -> Option<Command> {
        let command = self.controller.step(now);
        if let Some(command) = &command {
            self.estimator.on_command(now, command);
        }
        let status = self.controller.status(now);
        self.optimizer.on_controller_status(&status);
        self.navigator.on_status(Source::Controller, &status);
        command
    }
}

/// Reading the thread's clock is a system call, so it is done only on request.
fn timed<T>(is_timed: bool, work: impl FnOnce() -> T) -> (T, Duration) {
    let start = is_timed.then(ThreadTime::now);
    (work(), start.map_or(Duration::ZERO, |start| start.elapsed()))
}
