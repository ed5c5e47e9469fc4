//! Planning while driving: the `global_planner` and `optimizer` nodes.

mod atlas;
mod braking;
mod criteria;
mod global;
mod horizon;
mod optimizer;
pub(crate) mod path;
mod reserve;
mod sight;

pub use global::GlobalPlanner;
pub use optimizer::Optimizer;
