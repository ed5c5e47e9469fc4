//! The safety stop. It reads raw scans and trusts neither the map nor the planner.
//!
//! A command is sent only if the robot could brake after it, along the path that it is about to drive, without
//! touching anything. That stop is kept, and is driven when the next command fails the test.

mod braking;
mod memory;
mod movers;
mod outline;
mod sweep;

use ddnav_core::msg::Scan;
use ddnav_core::{Config, Failure, PlanError, Point, Pose};

use self::braking::Intent;
use self::memory::Memory;
use self::movers::{Mover, Movers};
use self::outline::Outline;
use self::sweep::{Frame, Shape, Sweep};
use crate::drive::Drive;
use crate::motion::{Course, Sample, Timeline};

/// The path is checked for this many seconds beyond the place of the stop, in case the base is slower than its model.
const SLACK: f64 = 0.1;
/// The least that is checked of the path, in seconds: while driving, and before setting off.
const LEAST_AHEAD: [f64; 2] = [0.3, 0.7];
/// Moving things are watched this far beyond the braking distance (m), and foreseen this long beyond the stop (s).
const WATCH: (f64, f64) = (3.0, 2.0);
/// Room left to moving things, in metres.
const COURTESY: f64 = 0.15;

/// What the controller is about to do.
pub(crate) struct Proposal<'a, C> {
    /// Where the body is now.
    pub(crate) pose: Pose,
    /// The NMPC's prediction.
    pub(crate) path: &'a Timeline,
    pub(crate) course: &'a C,
    pub(crate) drive: &'a Drive,
    /// Whether the robot is on this course already.
    pub(crate) under_way: bool,
}

#[derive(Debug)]
pub(crate) struct Guard {
    top_speed: f64,
    shape: Shape,
    /// Unset if scans are ignored.
    margin: Option<f64>,
    period: f64,
    outline: Outline,
    memory: Memory,
    movers: Movers,
    /// The end of the newest scan that had any beam.
    scan_time: Option<f64>,
    path: Timeline,
    sweep: Sweep,
    candidate: Timeline,
    /// The stop that was checked along with the last command.
    pub(crate) stop: Timeline,
}

impl Guard {
    pub(crate) fn new(config: &Config) -> Self {
        Self {
            top_speed: config.robot.max_speed.max(config.robot.reverse_speed()),
            shape: Shape::new(config.robot.body()),
            margin: config.controller.safety_stop.then_some(config.controller.safety_margin),
            period: config.controller.rate.recip(),
            outline: Outline::new(config),
            memory: Memory::default(),
            movers: Movers::default(),
            scan_time: None,
            path: Timeline::default(),
            sweep: Sweep::default(),
            candidate: Timeline::default(),
            stop: Timeline::default(),
        }
    }

    pub(crate) fn configure(&mut self, config: &Config) {
        let old = std::mem::replace(self, Self::new(config));
        (self.memory, self.movers, self.scan_time, self.stop) = (old.memory, old.movers, old.scan_time, old.stop);
    }

    pub(crate) fn scan_time(&self) -> Option<f64> {
        self.scan_time
    }

    /// Takes a scan that begins at `stamp`, given the body's pose at any time.
    pub(crate) fn on_scan(&mut self, scan: &Scan, stamp: f64, drive: &Drive, pose_at: impl Fn(f64) -> Pose) {
        let speed = self.top_speed.max(self.stop.samples.first().map_or(0.0, |first| first.speeds.x.abs()));
        let braking = speed * (drive.delay + drive.lag + LEAST_AHEAD[1] + speed / (2.0 * drive.acceleration.x));
        let range = 2.0 * self.shape.reach + braking;
        let Some(mut view) = self.outline.read(scan, range + WATCH.0, |time| pose_at(stamp + time)) else { return };
        view.time += stamp;
        if self.scan_time.is_some_and(|newest| view.time <= newest) {
            return;
        }
        self.scan_time = Some(view.time);
        self.movers.update(&view, &self.outline.hits);
        let covers = |mover: &Mover, point: Point| (mover.position(view.time) - point).norm() < mover.radius + 0.15;
        let is_moving = |point| self.movers.iter().any(|mover| covers(mover, point));
        self.memory.update(&view, &self.outline.hits, scan.planar, range, is_moving);
    }

    /// Passes a proposal and keeps its stop, or says what is in the way.
    pub(crate) fn approve(&mut self, proposal: &Proposal<'_, impl Course>) -> Result<(), PlanError> {
        let Proposal { pose, path, course, drive, under_way } = *proposal;
        self.path.restart(path.start, path.step, path.samples[0]);
        self.path.samples.extend(&path.samples[1..]);
        let mut intent = Intent { path: &mut self.path, course, drive };
        let at_rest = intent.plan_stop(self.period, &mut self.candidate);

        if let Some(margin) = self.margin {
            let until = (at_rest + SLACK).max(path.start + LEAST_AHEAD[usize::from(!under_way)]);
            let last = intent.at(until).pose;
            let whole_steps = intent.path.samples.iter().take(((until - path.start) / path.step) as usize + 1);
            self.sweep.trace(&self.shape, pose, whole_steps.map(|sample| sample.pose).chain([last]));
            let blocked = |what: &str, point: Point| {
                let point = Frame::new(&pose).inward(point);
                Failure::Blocked.because(format!("{what} at ({:.2}, {:.2}) m from the robot", point.x, point.y))
            };
            if let Some(point) = self.sweep.first_touched(&self.shape, self.memory.points.iter().copied(), margin) {
                return Err(blocked("an obstacle is in the way", point));
            }
            let mut movers = self.movers.iter();
            if let Some(mover) =
                movers.find(|mover| must_yield(mover, &self.shape, &mut intent, &self.candidate, under_way))
            {
                return Err(blocked("giving way to something that moves,", mover.position(path.start)));
            }
        }
        std::mem::swap(&mut self.stop, &mut self.candidate);
        Ok(())
    }
}

/// Whether driving on would meet the mover, and it is time to stop for it.
fn must_yield(
    mover: &Mover,
    shape: &Shape,
    intent: &mut Intent<'_, impl Course>,
    stop: &Timeline,
    under_way: bool,
) -> bool {
    let steps = ((stop.end() - stop.start + WATCH.1) / 0.05) as usize;
    let times = (0..steps).map(|step| stop.start + 0.05 * step as f64);
    let seen_from = |sample: &Sample, time| Frame::new(&sample.pose).inward(mover.position(time));
    let gap = |sample: &Sample, time| shape.distance(seen_from(sample, time), 2.0) - mover.radius;
    // More is asked before setting off, so that a close call does not make the robot stop and go.
    let wanted = if under_way { COURTESY } else { 2.0 * COURTESY };
    let Some(meeting) = times.clone().find(|&time| gap(&intent.at(time), time) < wanted) else { return false };

    let gap_if_stopping = times.clone().map(|time| gap(&stop.at(time), time)).fold(f64::INFINITY, f64::min);
    let gap_if_driving = times.map(|time| gap(&intent.at(time), time)).fold(f64::INFINITY, f64::min);
    if gap_if_stopping > gap_if_driving.max(0.0) {
        return !under_way || gap_if_stopping < 3.0 * COURTESY + SLACK * stop.samples[0].speeds.x.abs();
    }
    // It is too late for a stop to help. The robot may slip past or get away, but not drive into it.
    let then = intent.at(meeting);
    gap_if_driving <= 0.0 && seen_from(&then, meeting).x * then.speeds.x > 0.0
}
