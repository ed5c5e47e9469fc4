//! The drive on which tests tamper with what the nodes are told.

use ddnav_core::{Config, Pose};
use ddnav_planner::{Ending, Task};

use super::Stack;
use crate::{Readings, Simulator, World};

pub(super) const GOAL: Pose = Pose::new(6.0, 0.5, 0.0);

/// How many random cases to run: `DDNAV_CASES`, if it is set.
pub(super) fn cases(default: usize) -> usize {
    std::env::var("DDNAV_CASES").map_or(default, |cases| cases.parse().unwrap())
}

/// Sends a robot round a box to [`GOAL`], for at most `limit` seconds. `tamper` comes before each step of the stack.
pub(super) fn drive(
    robot: &str,
    is_known: bool,
    limit: f64,
    mut tamper: impl FnMut(&mut Stack, f64, &mut Readings),
) -> (Simulator, Option<Ending>) {
    let config = Config::load(robot).unwrap();
    let world = World::room([-2.0, -3.0, 8.0, 3.0], &[[2.6, -0.6, 3.4, 0.4]], &[[-1.4, 2.4, 0.2], [5.0, -1.4, 0.2]]);
    let given = is_known.then(|| world.to_grid(config.mapper.resolution).unwrap());
    let mut stack = Stack::new(&config, given.as_ref(), Pose::default());
    stack.navigator.start(0.0, Task::Through(vec![GOAL]));
    let mut simulator = Simulator::new(&config, world, Pose::default(), 1);
    while stack.outcomes.is_empty() && simulator.time() < limit {
        let (mut readings, now) = (simulator.step(), simulator.time());
        tamper(&mut stack, now, &mut readings);
        if let Some(command) = stack.step(now, &readings) {
            simulator.on_command(command);
        }
    }
    (simulator, stack.outcomes.pop().map(|outcome| outcome.ending))
}
