//! The simulated robot, its sensors and worlds, and the closed loop in one process.
