//! The controller and the estimator on the simulated base, with hand-made trajectories and no planner.

mod benchmark;
mod estimation;
mod faults;
mod rig;
mod safety;
mod tracking;
