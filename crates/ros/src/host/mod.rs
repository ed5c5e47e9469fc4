//! What every node has: the loop, the clock, parameters and diagnostics.

mod action;
mod clock;
mod diagnostics;
mod graph;
mod matching;
mod parameters;
mod ports;
mod services;
mod shared_memory;
mod split_ports;
mod stale_ports;
mod watch;
mod watchdog;
mod witness;

use std::process::ExitCode;
use std::sync::Arc;
use std::sync::atomic::{AtomicBool, Ordering};
use std::time::Duration;

pub(crate) use action::{ActionServer, GoalId, GoalState};
pub(crate) use clock::Every;
use ddnav_core::config::RosConfig;
use ddnav_core::{Config, InputError, Status};
pub(crate) use diagnostics::Complaints;
pub(crate) use graph::SubscriberCheck;
pub(crate) use ports::{Input, Output, Ports};
pub(crate) use services::Service;
use split_ports::{Split, SplitPorts};
use tokio::signal::unix::{SignalKind, signal};
pub(crate) use watch::Need;
pub(crate) use witness::Witness;

use crate::convert::Converted;
use clock::Clock;
use diagnostics::Diagnostics;
use parameters::Parameters;

/// Time for a node's last messages to leave before its publishers go.
const LINGER: Duration = Duration::from_millis(100);

/// Why a node cannot start.
pub(crate) type StartError = Box<dyn std::error::Error + Send + Sync>;

/// What sets one node apart from the others.
pub(crate) trait Role: Sized {
    /// Whether the navigator needs to hear this node's status.
    const REPORTS: bool = true;

    fn new(ports: &mut Ports, config: &Config) -> Result<Self, StartError>;
    /// Takes parameters that were changed while running.
    fn configure(&mut self, config: &Config);
    /// Hands over what has arrived, and publishes what comes of it.
    fn step(&mut self, turn: &mut Turn<'_>);
    fn status(&self, now: f64) -> Status;
    /// The time, for the node that is the source of simulated time.
    fn own_time(&self) -> Option<f64> {
        None
    }
    /// The longest time until the next step, if no message comes.
    fn idle_time(&self, _now: f64) -> Duration {
        Duration::from_millis(50)
    }
    /// Whether the next step may be 0.1 s late.
    fn has_time_to_spare(&self) -> bool {
        true
    }
    /// Says its last words.
    fn stop(&mut self, _turn: &mut Turn<'_>) {}
}

/// What a node is given for one step.
pub(crate) struct Turn<'a> {
    pub(crate) now: f64,
    pub(crate) ros: &'a RosConfig,
    pub(crate) ports: &'a mut Ports,
    pub(crate) complaints: &'a mut Complaints,
}

impl Turn<'_> {
    /// The next message on a topic, converted. One that cannot be is dropped with a complaint.
    pub(crate) fn accept<T, U>(&mut self, input: &Input<T>, convert: impl FnOnce(T) -> Converted<U>) -> Option<U> {
        self.complaints.accept(input.name(), convert(input.take()?))
    }

    /// The same for all that have come.
    pub(crate) fn accept_all<T, U>(&mut self, input: &Input<T>, mut convert: impl FnMut(T) -> Converted<U>) -> Vec<U> {
        input.drain().filter_map(|message| self.complaints.accept(input.name(), convert(message))).collect()
    }
}

/// Runs a node until SIGINT or SIGTERM. Exits with 2 on bad parameters or files.
pub(crate) fn run<R: Role>(name: &'static str) -> ExitCode {
    let runtime = tokio::runtime::Builder::new_current_thread().enable_io().build();
    match runtime.map_err(StartError::from).and_then(|runtime| runtime.block_on(serve::<R>(name))) {
        Ok(()) => ExitCode::SUCCESS,
        Err(error) => {
            r2r::log_fatal!(name, "{error}");
            ExitCode::from(if error.is::<InputError>() { 2 } else { 1 })
        }
    }
}

async fn serve<R: Role>(name: &'static str) -> Result<(), StartError> {
    let (mut interrupt, mut terminate) = (signal(SignalKind::interrupt())?, signal(SignalKind::terminate())?);
    let stopping = Arc::new(AtomicBool::new(false));
    watchdog::start(name);
    // Waiting for messages blocks, so the node gets a thread of its own. Handling them on that same thread saves
    // a wake-up for each.
    let mut node = tokio::task::spawn_blocking({
        let stopping = stopping.clone();
        move || spin::<R>(name, &stopping)
    });
    tokio::select! {
        ended = &mut node => return ended?,
        _ = interrupt.recv() => {}
        _ = terminate.recv() => {}
    }
    stopping.store(true, Ordering::Relaxed);
    node.await?
}

fn spin<R: Role>(name: &'static str, stopping: &AtomicBool) -> Result<(), StartError> {
    let mut ports = Ports::new(name)?;
    let mut parameters = Parameters::new(&mut ports)?;
    let ros = parameters.config().ros.clone();
    let mut diagnostics = Diagnostics::new(&mut ports, name, R::REPORTS)?;
    let mut complaints = Complaints::new(&ports);
    let mut role = R::new(&mut ports, parameters.config())?;
    let mut clock = Clock::new(&mut ports, parameters.use_sim_time() && role.own_time().is_none())?;
    let split_ports = SplitPorts::watch();
    let mut deafness = None;

    while !stopping.load(Ordering::Relaxed) && deafness.is_none() {
        ports.wait(role.idle_time(clock.now()));
        if let Some(split) = split_ports.found() {
            complaints.add("shared memory", split);
            deafness = matches!(split, Split::Deaf(_)).then_some(split);
        }
        if role.has_time_to_spare() {
            ports.retry_replies();
        }
        if parameters.serve() {
            role.configure(parameters.config());
        }
        let Some(now) = role.own_time().or_else(|| clock.update()) else {
            diagnostics.report(0.0, &clock::missing(), &complaints);
            continue;
        };
        role.step(&mut Turn { now, ros: &ros, ports: &mut ports, complaints: &mut complaints });
        ports.watch(now, &mut complaints);
        clock.watch(&mut complaints);
        diagnostics.report(now, &role.status(now), &complaints);
        clock.acknowledge();
    }
    role.stop(&mut Turn { now: clock.now(), ros: &ros, ports: &mut ports, complaints: &mut complaints });
    std::thread::sleep(LINGER);
    if let Some(reason) = deafness {
        watchdog::give_up(name, reason);
    }
    Ok(())
}
