//! Answers for an action server that has crashed or hangs.

use ddnav_core::{Failure, PlanError};
use r2r::action_msgs::msg::GoalStatusArray;
use r2r::{ServiceRequest, WrappedActionTypeSupport};

use super::action::{GoalState, respond, unknown_goal};
use super::{GoalId, Input, Ports, Service};
use crate::topics;

/// The most requests, and the most lost goals, that are kept.
const MOST_HELD: usize = 256;
const MOST_LOST: usize = 8;

/// A client asks for its result once, and that request dies with the server. So a second process takes a copy of
/// each, and answers it if the server comes back without the goal, or stays away.
pub(crate) struct Witness<A: WrappedActionTypeSupport> {
    requests: Service<A::GetResult>,
    statuses: Input<GoalStatusArray>,
    held: Vec<(GoalId, ServiceRequest<A::GetResult>)>,
    running: Vec<GoalId>,
    /// Those of them that were given up in the server's absence.
    abandoned: Vec<GoalId>,
    /// The goals that died with a server. A client may ask for one before it has found the successor.
    lost: Vec<GoalId>,
    failed: fn(&PlanError) -> A::Result,
}

impl<A: WrappedActionTypeSupport + 'static> Witness<A> {
    /// `failed` makes the result for an error.
    pub(crate) fn new(ports: &mut Ports, name: &str, failed: fn(&PlanError) -> A::Result) -> r2r::Result<Self> {
        Ok(Self {
            requests: ports.service(&format!("{name}/_action/get_result"))?,
            statuses: ports.input(topics::action_status(name))?,
            held: Vec::new(),
            running: Vec::new(),
            abandoned: Vec::new(),
            lost: Vec::new(),
            failed,
        })
    }

    /// Gives up the running goals if the server `is_absent`. Tells whether it still lists one that was given up.
    pub(crate) fn watch(&mut self, is_absent: bool) -> bool {
        let id_of = |request: &ServiceRequest<A::GetResult>| A::destructure_result_request_msg(request.message.clone());
        self.held.extend(self.requests.drain().map(|request| (id_of(&request), request)));
        self.held.drain(..self.held.len().saturating_sub(MOST_HELD));

        if let Some(GoalStatusArray { status_list: goals }) = self.statuses.take() {
            let is_gone = |id: &GoalId| goals.iter().all(|goal| goal.goal_info.goal_id != *id);
            self.lost.extend(self.running.drain(..).filter(is_gone));
            self.lost.drain(..self.lost.len().saturating_sub(MOST_LOST));
            let running = goals.into_iter().filter(|goal| goal.status < GoalState::Succeeded as i8);
            self.running = running.map(|goal| goal.goal_info.goal_id).collect();
            self.abandoned.retain(|id| self.running.contains(id));
        }
        if is_absent {
            self.abandoned.clone_from(&self.running);
        }
        let silent = || Failure::Timeout.because("the navigator has stayed silent");
        for (id, request) in self.held.extract_if(.., |(id, _)| self.lost.contains(id) || self.abandoned.contains(id)) {
            let error = if self.lost.contains(&id) { unknown_goal() } else { silent() };
            respond::<A>(request, GoalState::Aborted, &(self.failed)(&error));
        }
        !self.abandoned.is_empty()
    }
}
