//! The ddnav command line.

mod bench_map;
mod bench_plan;
mod bench_search;
mod calibrate;
mod common;
mod draw;
mod log;
mod map;
mod params;
mod picture;
mod plan;
mod replay;
mod table;

use std::process::ExitCode;

use clap::{Parser, Subcommand};

use crate::common::{Error, Output};

/// Navigation for two-wheeled, skid-steer and tracked robots, without ROS: plan, simulate, replay and benchmark.
#[derive(Parser)]
#[command(version, after_help = "Exit status: 0 done; 1 no result, with the reason; 2 bad input.")]
struct Arguments {
    /// Print the result as one JSON value
    #[arg(long, global = true)]
    json: bool,
    #[command(subcommand)]
    command: Command,
}

#[derive(Subcommand)]
enum Command {
    /// Plan one trajectory on a map
    Plan(plan::Arguments),
    /// Draw a trace in its world
    Draw(draw::Arguments),
    /// Look at map files
    #[command(subcommand)]
    Map(map::Command),
    /// List every parameter of a robot, with its value and meaning
    Params(params::Arguments),
    /// Run odometry and mapping on a recording
    Replay(replay::Arguments),
    /// Fit the ICRs to a recording of wheel speeds and poses
    Calibrate(calibrate::Arguments),
    /// Measure speed and quality
    #[command(subcommand)]
    Bench(Bench),
}

#[derive(Subcommand)]
enum Bench {
    /// The paper's planning benchmark: time, length, smoothness and integration error
    Plan(bench_plan::Arguments),
    /// Jump point search against the known lengths of MovingAI scenarios, and against a plain A*
    Search(bench_search::Arguments),
    /// The distance field and the path search on one map
    Map(bench_map::Arguments),
}

fn run(command: Command, output: Output) -> Result<(), Error> {
    match command {
        Command::Plan(arguments) => plan::run(&arguments, output),
        Command::Bench(Bench::Plan(arguments)) => bench_plan::run(&arguments, output),
        Command::Draw(arguments) => draw::run(&arguments, output),
        Command::Bench(Bench::Search(arguments)) => bench_search::run(&arguments, output),
        Command::Bench(Bench::Map(arguments)) => bench_map::run(&arguments, output),
        Command::Map(command) => map::run(&command, output),
        Command::Params(arguments) => params::run(&arguments, output),
        Command::Replay(arguments) => replay::run(&arguments, output),
        Command::Calibrate(arguments) => calibrate::run(&arguments, output),
    }
}

fn main() -> ExitCode {
    let arguments = match Arguments::try_parse() {
        Ok(arguments) => arguments,
        Err(error) => return common::report_usage(&error),
    };
    let output = Output { json: arguments.json };
    run(arguments.command, output).map_or_else(|error| output.fail(&error), |()| ExitCode::SUCCESS)
}
