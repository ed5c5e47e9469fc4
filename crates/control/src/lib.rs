//! The ICR filter, NMPC tracking and the safety stop.
//!
//! [`IcrEstimator`] and [`Controller`] are nodes: plain structs that are given messages and the time.

mod calibration;
mod controller;
mod drive;
mod estimator;
mod motion;
mod nmpc;
mod observer;
mod reference;
mod safety;

pub use calibration::{Calibration, CalibrationError, Calibrator};
pub use controller::Controller;
pub use estimator::IcrEstimator;
