//! Drives the simulator by a script, and scores an odometer on the way.

use std::collections::VecDeque;

use cpu_time::ThreadTime;
use ddnav_core::msg::{Command, Imu, Odometry, Scan, Wheels};
use ddnav_core::{Config, Level, Point, Pose, Status};
use ddnav_odometry::Odometer;
use ddnav_sim::{Obstacle, Simulator, World};
use rand::{RngExt, SeedableRng, rngs::SmallRng};

/// Speed and yaw rate to command at a time.
pub(crate) type Script = fn(f64) -> (f64, f64);

/// Weaves at 2 m/s, and every 10 s spins on the spot at 4 rad/s, one way and then back.
pub(crate) fn slalom(t: f64) -> (f64, f64) {
    match t % 10.0 {
        t if t < 6.0 => (2.0, 1.2 * (t * 2.1).cos()),
        t if t < 8.0 => (0.0, 4.0),
        _ => (0.0, -3.0),
    }
}

/// Stands for a second, and then drives straight on.
pub(crate) fn straight(t: f64) -> (f64, f64) {
    (if t < 1.0 { 0.0 } else { 1.5 }, 0.0)
}

pub(crate) fn robot(name: &str) -> Config {
    Config::load(name).unwrap()
}

/// Where the script takes the robot.
pub(crate) fn path(config: &Config, script: Script, duration: f64) -> Vec<Point> {
    let mut blind = config.clone();
    (blind.simulator.lidar.beams, blind.simulator.lidar.rings) = (8, 1);
    let mut simulator = Simulator::new(&blind, World::default(), Pose::default(), 0);
    let step = |_| {
        let (speed, yaw_rate) = script(simulator.time());
        simulator.on_command(Command::Twist { speed, yaw_rate });
        simulator.step();
        simulator.truth().in_map().position()
    };
    (0..(duration / Simulator::TICK) as usize).map(step).collect::<Vec<_>>().into_iter().step_by(20).collect()
}

/// Places within `reach` of the path and at least `room` from it.
fn beside(path: &[Point], count: usize, room: f64, reach: f64) -> Vec<Point> {
    let mut rng = SmallRng::seed_from_u64(7);
    let mut offset = || Point::new(rng.random_range(-reach..reach), rng.random_range(-reach..reach));
    let places = (0..count).map(|index| path[index * path.len() / count] + offset());
    places.filter(|place| path.iter().all(|point| (point - place).norm() > room)).collect()
}

/// Nothing but posts 0.15 m thick.
pub(crate) fn posts(path: &[Point]) -> World {
    let places = beside(path, path.len() * 2, 0.5, 3.0).into_iter();
    World::from_obstacles(places.map(|place| Obstacle::cylinder(place.x, place.y, 0.075)))
}

/// Crates and stretches of wall.
pub(crate) fn crates(path: &[Point]) -> World {
    let places = beside(path, path.len() / 3, 2.0, 8.0).into_iter().enumerate();
    World::from_obstacles(places.map(|(index, place)| {
        let half = [Point::new(0.4, 0.4), Point::new(1.4, 0.1), Point::new(0.1, 1.4)][index % 3];
        Obstacle::block((place - half).into(), (place + half).into())
    }))
}

pub(crate) fn corridor() -> World {
    World::from_obstacles([1.0, -1.2].map(|y| Obstacle::block([-200.0, y], [200.0, y + 0.2])))
}

#[derive(Clone)]
pub(crate) enum Message {
    Imu(Imu),
    Wheels(Wheels),
    Scan(Scan),
}

impl Message {
    /// 0 for the IMU, 1 for the wheels and 2 for the lidar.
    pub(crate) fn sensor(&self) -> usize {
        match self {
            Self::Imu(_) => 0,
            Self::Wheels(_) => 1,
            Self::Scan(_) => 2,
        }
    }

    pub(crate) fn stamp(&mut self) -> &mut f64 {
        match self {
            Self::Imu(Imu { stamp, .. }) | Self::Wheels(Wheels { stamp, .. }) | Self::Scan(Scan { stamp, .. }) => stamp,
        }
    }
}

/// The worst of a stretch of driving, unless it says otherwise. Metres, radians and seconds.
#[derive(Default)]
pub(crate) struct Score {
    pub position: f64,
    pub yaw: f64,
    /// Root mean square.
    pub speed: f64,
    /// How far the position's error moves from one estimate to the next.
    pub jitter: f64,
    /// The position's error over its stated standard deviation.
    pub sigmas: f64,
    /// The time without an estimate.
    pub gap: f64,
    pub status: Status,
    /// The length of the true path.
    pub distance: f64,
}

pub(crate) struct Rig {
    pub simulator: Simulator,
    pub odometer: Odometer,
    pub script: Script,
    /// Stamps are ahead of the simulator's time by this.
    pub clock_offset: f64,
    /// The true frame of `map`, in the world.
    pub origin: Pose,
    truths: Vec<Odometry>,
    /// Messages on their way, with their times of arrival.
    post: VecDeque<(f64, Message)>,
}

/// Passes every message on at once.
pub(crate) fn faultless(message: Message) -> Vec<(f64, Message)> {
    vec![(0.0, message)]
}

impl Rig {
    pub(crate) fn new(config: &Config, world: World, start: Pose, script: Script) -> Self {
        let simulator = Simulator::new(config, world, start, 1);
        let (truths, odometer) = (vec![simulator.truth()], Odometer::new(config));
        Self { simulator, odometer, script, clock_offset: 0.0, origin: Pose::default(), truths, post: VecDeque::new() }
    }

    /// In a world made to fit the first `duration` seconds of the slalom.
    pub(crate) fn slalom(config: &Config, world: fn(&[Point]) -> World, duration: f64) -> Self {
        Self::new(config, world(&path(config, slalom, duration)), Pose::default(), slalom)
    }

    /// Drives on. `link` turns each message into those that arrive, each with its delay.
    pub(crate) fn drive(
        &mut self,
        name: &str,
        duration: f64,
        mut link: impl FnMut(Message) -> Vec<(f64, Message)>,
    ) -> Score {
        let (mut score, mut cpu, mut count) = (Score::default(), 0.0, 0.0);
        let (mut heard, mut last_error) = (self.simulator.time(), None);
        for _ in 0..(duration / Simulator::TICK).round() as usize {
            let now = self.tick(&mut link);
            while let Some((_, message)) =
                self.post.front().is_some_and(|(due, _)| *due <= now).then(|| self.post.pop_front()).flatten()
            {
                let started = ThreadTime::now();
                let estimate = match &message {
                    Message::Imu(imu) => self.odometer.on_imu(imu),
                    Message::Wheels(wheels) => self.odometer.on_wheels(wheels),
                    Message::Scan(scan) => self.odometer.on_scan(scan),
                };
                cpu += started.elapsed().as_secs_f64();
                if let Some(estimate) = estimate {
                    self.compare(&estimate, &mut last_error, &mut score);
                    (heard, count) = (now, count + 1.0);
                }
            }
            let status = self.odometer.status(now + self.clock_offset);
            if now > 0.25 && status.level > score.status.level {
                score.status = status;
            }
            score.gap = score.gap.max(now - heard);
            score.distance += self.simulator.truth().velocity.forward.abs() * Simulator::TICK;
        }
        score.speed = (score.speed / f64::max(count, 1.0)).sqrt();
        let Score { position, yaw, speed, jitter, sigmas, gap, distance, .. } = score;
        println!(
            "{name}: {position:.4} m and {yaw:.4} rad in {distance:.0} m, speed {speed:.4}, jitter {jitter:.4}, {sigmas:.1} sigma, gap {gap:.2}, {:.1} ms/s. {}",
            1e3 * cpu / duration,
            if score.status.level == Level::Ok { "" } else { &score.status.message },
        );
        score
    }

    fn tick(&mut self, link: &mut impl FnMut(Message) -> Vec<(f64, Message)>) -> f64 {
        let (speed, yaw_rate) = (self.script)(self.simulator.time());
        self.simulator.on_command(Command::Twist { speed, yaw_rate });
        let (readings, now) = (self.simulator.step(), self.simulator.time());
        self.truths.push(self.simulator.truth());
        let messages =
            [readings.imu.map(Message::Imu), readings.wheels.map(Message::Wheels), readings.scan.map(Message::Scan)];
        for mut message in messages.into_iter().flatten() {
            *message.stamp() += self.clock_offset;
            self.post.extend(link(message).into_iter().map(|(delay, message)| (now + delay, message)));
        }
        self.post.make_contiguous().sort_by(|a, b| a.0.total_cmp(&b.0));
        now
    }

    fn compare(&self, estimate: &Odometry, last_error: &mut Option<Point>, score: &mut Score) {
        assert!(estimate.is_valid() && estimate.covariance.diagonal().min() > 0.0);
        let time = estimate.stamp - self.clock_offset;
        let Some(truth) = self.truths.get((time / Simulator::TICK).round() as usize) else { return };
        let (got, wanted) =
            (self.origin * estimate.in_map(), truth.in_map().advanced(truth.velocity, time - truth.stamp));
        let error = got.position() - wanted.position();
        score.position = score.position.max(error.norm().hypot(estimate.pose.translation.z));
        score.yaw = score.yaw.max(got.turn_to(&wanted).abs());
        score.speed += (estimate.velocity.forward - truth.velocity.forward).powi(2);
        score.jitter = score.jitter.max(last_error.replace(error).map_or(0.0, |last| (error - last).norm()));
        score.sigmas = score.sigmas.max(error.norm() / (estimate.covariance.m11 + estimate.covariance.m22).sqrt());
    }
}
