//! Path search, trajectory optimisation, verification, replanning and goal handling.

mod envelope;
mod optimize;
mod planner;
mod search;
pub mod verify;

pub use optimize::tuning::counts;
pub use optimize::{Request, TrajectoryOptimizer, sampled_end};
pub use planner::{Plan, Planner};
pub use search::{GridSearch, Search};
