//! Poses, the ICR model, the robot file, messages and motion-state trajectories.
