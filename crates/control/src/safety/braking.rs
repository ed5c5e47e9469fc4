//! The quickest stop that stays on the path which the robot is about to drive.

use ddnav_core::Pose;

use crate::drive::Drive;
use crate::motion::{Course, Sample, Speeds, Timeline};

/// No stop is planned for longer than this, in seconds.
const LONGEST_STOP: f64 = 60.0;

/// What the robot will do if nothing stops it: the NMPC's prediction, continued along the course as far as is asked.
pub(super) struct Intent<'a, C> {
    pub(super) path: &'a mut Timeline,
    pub(super) course: &'a C,
    pub(super) drive: &'a Drive,
}

impl<C: Course> Intent<'_, C> {
    pub(super) fn at(&mut self, time: f64) -> Sample {
        if self.path.end() < time {
            self.extend(time + 2.0 * self.path.step);
        }
        self.path.at(time)
    }

    /// The error that is left is taken to stay, and to grow for as long as the robot cannot match the course's speeds.
    fn extend(&mut self, until: f64) {
        let step = self.path.step;
        let (mut last, target) = (self.path.at(self.path.end()), self.course.sample(self.path.end()));
        let mut offset = last.pose.position() - target.pose.position();
        let mut turn = target.pose.turn_to(&last.pose);
        while self.path.end() < until {
            let target = self.course.sample(self.path.end() + step);
            let most = self.drive.acceleration * step;
            let speeds = last.speeds + (target.speeds - last.speeds).sup(&-most).inf(&most);
            let surplus = speeds - target.speeds;
            offset += target.pose.forward() * (surplus.x * step);
            turn += surplus.y * step;
            let pose = Pose::at(target.pose.position() + offset, target.pose.yaw + turn);
            last = Sample { pose, speeds, demand: target.demand + surplus };
            self.path.samples.push(last);
        }
    }

    /// Plans to follow the path for one `period` more and then to slow its clock as fast as the limits allow.
    /// Returns the path's own time at the place where the robot comes to rest.
    pub(super) fn plan_stop(&mut self, period: f64, stop: &mut Timeline) -> f64 {
        let (start, step, lag) = (self.path.start, period.max(0.02), self.drive.lag);
        let mut time = start + step;
        let mut last = self.at(time);
        stop.restart(start, step, self.at(start));
        stop.samples.push(last);
        // The pace of the path's clock, as demanded and as the lagging motors deliver it.
        let (mut demanded, mut pace) = (1.0, 1.0);
        let (response, most) = (-(-step / lag).exp_m1(), self.drive.acceleration * step);
        while (demanded > 0.0 || pace > 0.02) && stop.end() - start < LONGEST_STOP {
            let ahead = self.at(time + pace * step);
            let lead = (ahead.demand - ahead.speeds) * (pace * pace);
            let slowest = slowest_pace(ahead.speeds, last.demand - lead, most).min(demanded);
            let mean = (demanded + slowest) / 2.0;
            let change = (mean - pace) * response;
            time += mean * step - change * lag;
            (demanded, pace) = (slowest, pace + change);
            let reached = self.at(time);
            last = Sample { pose: reached.pose, speeds: reached.speeds * pace, demand: ahead.speeds * demanded + lead };
            stop.samples.push(last);
        }
        time += pace * lag;
        stop.samples.push(Sample { pose: self.at(time).pose, ..Sample::default() });
        time
    }
}

/// The least share of `speeds` that has slowed by no more than `most` from `previous`.
fn slowest_pace(speeds: Speeds, previous: Speeds, most: Speeds) -> f64 {
    let axis = |axis: usize| (previous[axis] * speeds[axis].signum() - most[axis]) / speeds[axis].abs().max(1e-9);
    axis(0).max(axis(1)).max(0.0)
}
