//! The optimiser and the planner, judged by a dense check that shares no code with them.

mod judge;
mod properties;
mod replanning;
mod situations;
mod worlds;
