//! Answers for an action server that has crashed or hangs.

use ddnav_core::{Failure, PlanError};
use r2r::action_msgs::msg::GoalStatusArray;
use r2r::{ServiceRequest, WrappedActionTypeSupport};

use super::action::{GoalState, respond, unknown_goal};
use super::{GoalId, Input, Ports, Service};
use crate::topics;

/// The most requests that are kept.
const MOST_HELD: usize = 256;

/// A client asks for its result once, and that request dies with the server. So a second process takes a copy of
/// each, and answers it if the server comes back without the goal, or stays away.
pub(crate) struct Witness<A: WrappedActionTypeSupport> {
    requests: Service<A::GetResult>,
    statuses: Input<GoalStatusArray>,
    held: Vec<(GoalId, ServiceRequest<A::GetResult>)>,
    running: Vec<GoalId>,
    /// Those of them that were given up in the server's absence.
    abandoned: Vec<GoalId>,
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
            failed,
        })
    }

    /// Gives up the running goals if the server `is_absent`. Tells whether it still lists one that was given up.
    pub(crate) fn watch(&mut self, is_absent: bool) -> bool {
        let id_of = |request: &ServiceRequest<A::GetResult>| A::destructure_result_request_msg(request.message.clone());
        self.held.extend(self.requests.drain().map(|request| (id_of(&request), request)));
        self.held.drain(..self.held.len().saturating_sub(MOST_HELD));

        if let Some(GoalStatusArray { status_list: goals }) = self.statuses.take() {
            let mut lost = std::mem::take(&mut self.running);
            lost.retain(|id| goals.iter().all(|goal| goal.goal_info.goal_id != *id));
            self.abort(&lost, &unknown_goal());
            let running = goals.into_iter().filter(|goal| goal.status < GoalState::Succeeded as i8);
            self.running = running.map(|goal| goal.goal_info.goal_id).collect();
            self.abandoned.retain(|id| self.running.contains(id));
        }
        if is_absent {
            self.abandoned.clone_from(&self.running);
        }
        if self.abandoned.is_empty() {
            return false;
        }
        self.abort(&self.abandoned.clone(), &Failure::Timeout.because("the navigator has stayed silent"));
        true
    }

    fn abort(&mut self, goals: &[GoalId], error: &PlanError) {
        for (_, request) in self.held.extract_if(.., |(id, _)| goals.contains(id)) {
            respond::<A>(request, GoalState::Aborted, &(self.failed)(error));
        }
    }
}
