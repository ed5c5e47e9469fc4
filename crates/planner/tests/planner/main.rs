//! The planner crate through its public interface.

mod trajectories;
