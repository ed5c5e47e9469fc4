//! The other nodes' statuses, and their silence.

use ddnav_core::{Failure, Status};
use ddnav_planner::Source;
use r2r::diagnostic_msgs::msg::DiagnosticStatus;

use crate::convert::status::status_from;
use crate::host::{Every, Input, Ports, Turn};
use crate::topics;

const PEERS: [(&str, Source); 5] = [
    ("odometry", Source::Odometry),
    ("mapper", Source::Mapper),
    ("global_planner", Source::GlobalPlanner),
    ("optimizer", Source::Optimizer),
    ("controller", Source::Controller),
];
/// Seconds between two roll calls. Each node reports several times as often.
const ROLL_CALL: f64 = 0.75;

pub(super) struct Peers {
    statuses: Input<DiagnosticStatus>,
    heard: [bool; PEERS.len()],
    roll_call: Every,
}

impl Peers {
    pub(super) fn new(ports: &mut Ports) -> r2r::Result<Self> {
        Ok(Self {
            statuses: ports.input(topics::STATUS)?,
            heard: [true; PEERS.len()],
            roll_call: Every::new(ROLL_CALL),
        })
    }

    /// Returns whether the global planner has spoken.
    pub(super) fn read(&mut self, turn: &mut Turn<'_>, mut tell: impl FnMut(Source, &Status)) -> bool {
        let mut is_planner_heard = false;
        for message in self.statuses.drain() {
            if let Some(index) = PEERS.iter().position(|(name, _)| *name == message.name) {
                self.heard[index] = true;
                is_planner_heard |= matches!(PEERS[index].1, Source::GlobalPlanner);
                turn.complaints.withdraw(&message.name);
                tell(PEERS[index].1, &status_from(&message));
            }
        }
        if self.roll_call.due(turn.now) {
            for ((name, source), _) in PEERS.iter().zip(std::mem::take(&mut self.heard)).filter(|(_, heard)| !heard) {
                turn.complaints.add(name, "this node is silent");
                tell(*source, &Status::error(Failure::Timeout, format!("the {name} node is silent")));
            }
        }
        is_planner_heard
    }
}
