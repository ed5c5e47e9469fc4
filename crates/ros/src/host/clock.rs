//! The time: the computer's, or a simulator's.

use std::time::{Duration, Instant, SystemTime, UNIX_EPOCH};

use ddnav_core::{Failure, Status};
use r2r::rosgraph_msgs::msg::Clock as Tick;
use r2r::std_msgs::msg::Header;

use super::{Complaints, Input, Output, Ports};
use crate::convert::geometry::seconds;
use crate::topics;

/// A simulated clock that stands for this long is reported.
const PAUSE: Duration = Duration::from_secs(2);

pub(super) struct Clock(Option<Simulated>);

struct Simulated {
    ticks: Input<Tick>,
    acks: Output<Header>,
    /// The last tick, and this node's name.
    ack: Header,
    ack_due: bool,
    last_advance: Option<Instant>,
}

impl Clock {
    pub(super) fn new(ports: &mut Ports, simulated: bool) -> r2r::Result<Self> {
        if !simulated {
            return Ok(Self(None));
        }
        Ok(Self(Some(Simulated {
            ticks: ports.input(topics::CLOCK)?,
            acks: ports.output(topics::CLOCK_ACK)?,
            ack: Header { frame_id: ports.node.name()?, ..Header::default() },
            ack_due: false,
            last_advance: None,
        })))
    }

    pub(super) fn now(&self) -> f64 {
        self.0.as_ref().map_or_else(wall_time, |clock| seconds(&clock.ack.stamp))
    }

    /// The time, unless a simulated clock has not ticked yet.
    pub(super) fn update(&mut self) -> Option<f64> {
        if let Some(clock) = &mut self.0 {
            if let Some(tick) = clock.ticks.take() {
                if tick.clock != clock.ack.stamp {
                    clock.last_advance = Some(Instant::now());
                }
                (clock.ack.stamp, clock.ack_due) = (tick.clock, true);
            }
            clock.last_advance?;
        }
        Some(self.now())
    }

    pub(super) fn watch(&self, complaints: &mut Complaints) {
        if self.0.as_ref().and_then(|clock| clock.last_advance).is_some_and(|last| last.elapsed() > PAUSE) {
            complaints.add("/clock", "it has stopped");
        }
    }

    /// Tells our simulator that the tick is dealt with, so that it never runs away from a busy node.
    pub(super) fn acknowledge(&mut self) {
        if let Some(clock) = &mut self.0
            && std::mem::take(&mut clock.ack_due)
            && clock.acks.has_subscribers()
        {
            clock.acks.send(&clock.ack);
        }
    }
}

pub(super) fn missing() -> Status {
    Status::error(Failure::StaleInput, "use_sim_time is set, but nothing has come on /clock")
}

fn wall_time() -> f64 {
    SystemTime::now().duration_since(UNIX_EPOCH).unwrap_or_default().as_secs_f64()
}

/// Paces something by the node's clock, which may jump.
pub(crate) struct Every {
    period: f64,
    last: f64,
}

impl Every {
    pub(crate) fn new(period: f64) -> Self {
        Self { period, last: f64::NEG_INFINITY }
    }

    /// True at most once a period.
    pub(crate) fn due(&mut self, now: f64) -> bool {
        // The allowance keeps rounding from costing a whole tick.
        let due = (now - self.last).abs() >= self.period - 1e-6;
        if due {
            self.last = now;
        }
        due
    }
}
