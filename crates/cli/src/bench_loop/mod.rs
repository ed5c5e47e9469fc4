//! Benchmarks of the closed loop: `ddnav bench barn`, `goals`, `replan` and `soak`.

pub(crate) mod barn;
pub(crate) mod goals;
pub(crate) mod replan;
pub(crate) mod soak;

use std::num::NonZeroUsize;
use std::sync::atomic::{AtomicUsize, Ordering};

use ddnav_core::{Config, Pose};
use ddnav_map::Grid;
use ddnav_sim::World;
use rand::RngExt;
use rand::rngs::Xoshiro256PlusPlus;

use crate::common::{Error, progress_bar};

/// The `--threads` option, for runs that are independent and not timed.
#[derive(clap::Args)]
struct Threads {
    /// Runs made at once; the results do not depend on it [default: one a core]
    #[arg(long, value_name = "N")]
    threads: Option<NonZeroUsize>,
}

impl Threads {
    /// Does `work` for each job, and returns the results in the jobs' order.
    fn map<J: Sync, R: Send>(&self, jobs: &[J], work: impl Fn(&J) -> Result<R, Error> + Sync) -> Result<Vec<R>, Error> {
        let threads = self.threads.or(std::thread::available_parallelism().ok()).map_or(1, NonZeroUsize::get);
        let (bar, next) = (progress_bar(jobs.len() as u64, "runs"), AtomicUsize::new(0));
        let worker = || {
            let indices = std::iter::repeat_with(|| next.fetch_add(1, Ordering::Relaxed));
            indices.map_while(|index| Some((index, work(jobs.get(index)?)))).inspect(|_| bar.inc(1)).collect::<Vec<_>>()
        };
        let mut results: Vec<_> = std::thread::scope(|scope| {
            let workers: Vec<_> = (0..threads.min(jobs.len())).map(|_| scope.spawn(worker)).collect();
            workers
                .into_iter()
                .flat_map(|w| w.join().unwrap_or_else(|panic| std::panic::resume_unwind(panic)))
                .collect()
        });
        results.sort_by_key(|(index, _)| *index);
        results.into_iter().map(|(_, result)| result).collect()
    }
}

/// A pose, drawn evenly from those where the body has its margin. `None` if a long search finds none.
fn free_pose(rng: &mut Xoshiro256PlusPlus, grid: &Grid, world: &World, config: &Config) -> Option<Pose> {
    let (body, margin) = (config.robot.body(), config.planner.margin.max(0.01));
    let [width, height] = [grid.width(), grid.height()].map(|cells| cells as f64 * grid.resolution());
    let draw = |_| {
        let yaw = rng.random_range(-std::f64::consts::PI..std::f64::consts::PI);
        grid.origin() * Pose::new(rng.random_range(0.0..width), rng.random_range(0.0..height), yaw)
    };
    let is_free =
        |pose: &Pose| grid.value_at(pose.position()) == Some(0) && world.clearance(&body, *pose, 0.0, margin) >= margin;
    (0..200_000).map(draw).find(is_free)
}

fn mean(values: impl Iterator<Item = f64>) -> f64 {
    let (sum, count) = values.fold((0.0, 0u32), |(sum, count), value| (sum + value, count + 1));
    sum / f64::from(count.max(1))
}
