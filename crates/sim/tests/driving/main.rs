//! The whole stack in closed loop, judged by the simulator's truth.

mod paper;
mod run;
mod situations;
mod tasks;
