//! The nodes.

pub(crate) mod controller;
pub(crate) mod global_planner;
pub(crate) mod icr_estimator;
pub(crate) mod mapper;
pub(crate) mod navigator;
pub(crate) mod odometry;
pub(crate) mod optimizer;
pub(crate) mod simulator;
