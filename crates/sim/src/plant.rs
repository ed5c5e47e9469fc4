//! The simulated base: command delay, dead band, motor lag, limited effort and true slip.

use std::collections::VecDeque;

use ddnav_core::msg::{Command, Slip};
use ddnav_core::{Config, Pose, Velocity};

pub(crate) struct Plant {
    pub(crate) pose: Pose,
    /// Left and right, in m/s.
    rim_speeds: [f64; 2],
    /// Rim speeds asked for, with the times at which they reach the motors.
    pending: VecDeque<(f64, [f64; 2])>,
    /// The rim speeds that the motors have now, and since when.
    target: (f64, [f64; 2]),
}

impl Plant {
    pub(crate) fn new(pose: Pose) -> Self {
        Self { pose, rim_speeds: [0.0; 2], pending: VecDeque::new(), target: (0.0, [0.0; 2]) }
    }

    pub(crate) fn velocity(&self, config: &Config) -> Velocity {
        true_slip(config).body_velocity(self.rim_speeds[0], self.rim_speeds[1])
    }

    /// Left and right, in rad/s.
    pub(crate) fn wheel_speeds(&self, config: &Config) -> [f64; 2] {
        self.rim_speeds.map(|speed| speed / config.robot.wheel_radius)
    }

    pub(crate) fn command(&mut self, config: &Config, now: f64, command: Command) {
        let (robot, simulator) = (&config.robot, &config.simulator);
        let asked = match command {
            Command::Twist { speed, yaw_rate } => {
                let half_track = simulator.mixing_track.unwrap_or(robot.icr().track()) / 2.0;
                [speed - yaw_rate * half_track, speed + yaw_rate * half_track]
            }
            Command::Wheels { left, right } => [left * robot.wheel_radius, right * robot.wheel_radius],
        };
        let top = robot.max_wheel_speed.unwrap_or(100.0);
        let obeyed = asked.map(|speed| if speed.abs() >= simulator.dead_band { speed.clamp(-top, top) } else { 0.0 });
        let due = now + simulator.command_delay.unwrap_or(robot.command_delay);
        self.pending.retain(|&(earlier, _)| earlier < due);
        self.pending.push_back((due, obeyed));
    }

    /// Moves from `now` to `now + step`.
    pub(crate) fn advance(&mut self, config: &Config, now: f64, step: f64) {
        let (robot, simulator) = (&config.robot, &config.simulator);
        while let Some(&next) = self.pending.front().filter(|(due, _)| *due < now + step / 2.0) {
            self.target = next;
            self.pending.pop_front();
        }
        let target = if now - self.target.0 < simulator.command_timeout { self.target.1 } else { [0.0; 2] };

        let follow = 1.0 - (-step / simulator.motor_lag.unwrap_or(robot.motor_lag)).exp();
        let change = [0, 1].map(|side| (target[side] - self.rim_speeds[side]) * follow);
        let slip = true_slip(config);
        let wanted = slip.body_velocity(change[0], change[1]);
        let limited = |change: f64, limit: Option<f64>, planned: f64| {
            let most = limit.unwrap_or(1.5 * planned) * step;
            change.clamp(-most, most)
        };
        let change = slip.rim_speeds(
            limited(wanted.forward, simulator.max_acceleration, robot.max_acceleration),
            limited(wanted.yaw_rate, simulator.max_yaw_acceleration, robot.max_yaw_acceleration),
        );

        let [left, right] = self.rim_speeds;
        self.pose = self.pose.advanced(slip.body_velocity(left + change[0] / 2.0, right + change[1] / 2.0), step);
        // Friction ends the lag's endless tail.
        let sticks = |side: usize| target[side] == 0.0 && (self.rim_speeds[side] + change[side]).abs() < 1e-4;
        self.rim_speeds = [0, 1].map(|side| if sticks(side) { 0.0 } else { self.rim_speeds[side] + change[side] });
    }
}

fn true_slip(config: &Config) -> Slip {
    let (robot, simulator) = (&config.robot, &config.simulator);
    Slip { icr: simulator.icr(robot), traction: simulator.traction, ..Slip::nominal(robot) }
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn a_step_is_delayed_then_lagged_then_timed_out() {
        let config = Config::from_yaml("robot: {command_delay: 0.05, motor_lag: 0.1, max_acceleration: 9}").unwrap();
        let mut plant = Plant::new(Pose::default());
        plant.command(&config, 0.0, Command::Twist { speed: 1.0, yaw_rate: 0.0 });
        let speeds: Vec<f64> = (0..400)
            .map(|tick| {
                plant.advance(&config, f64::from(tick) * 0.005, 0.005);
                plant.velocity(&config).forward
            })
            .collect();
        assert_eq!((speeds[9], speeds[399]), (0.0, 0.0));
        assert!((speeds[29] - (1.0 - (-1f64).exp())).abs() < 1e-9);
        assert!((plant.pose.x - 0.25).abs() < 0.006);
    }
}
