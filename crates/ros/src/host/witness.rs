//! Answers for an action server that has crashed.

use ddnav_core::PlanError;
use r2r::action_msgs::msg::GoalStatusArray;
use r2r::{ServiceRequest, WrappedActionTypeSupport};

use super::action::{GoalState, respond, unknown_goal};
use super::{GoalId, Input, Ports, Service};
use crate::topics;

/// The most requests that are kept.
const MOST_HELD: usize = 256;

/// A client asks for its result once, and that request dies with the server. So a second process takes a copy of
/// each, and answers it if the server comes back without the goal.
pub(crate) struct Witness<A: WrappedActionTypeSupport> {
    requests: Service<A::GetResult>,
    statuses: Input<GoalStatusArray>,
    held: Vec<(GoalId, ServiceRequest<A::GetResult>)>,
    running: Vec<GoalId>,
    result: A::Result,
}

impl<A: WrappedActionTypeSupport + 'static> Witness<A> {
    /// `failed` makes the result for an error.
    pub(crate) fn new(ports: &mut Ports, name: &str, failed: fn(&PlanError) -> A::Result) -> r2r::Result<Self> {
        Ok(Self {
            requests: ports.service(&format!("{name}/_action/get_result"))?,
            statuses: ports.input(topics::action_status(name))?,
            held: Vec::new(),
            running: Vec::new(),
            result: failed(&unknown_goal()),
        })
    }

    pub(crate) fn watch(&mut self) {
        let id_of = |request: &ServiceRequest<A::GetResult>| A::destructure_result_request_msg(request.message.clone());
        self.held.extend(self.requests.drain().map(|request| (id_of(&request), request)));
        self.held.drain(..self.held.len().saturating_sub(MOST_HELD));

        let Some(GoalStatusArray { status_list: goals }) = self.statuses.take() else { return };
        let is_lost = |id: &GoalId| self.running.contains(id) && goals.iter().all(|goal| goal.goal_info.goal_id != *id);
        for (_, request) in self.held.extract_if(.., |(id, _)| is_lost(id)) {
            respond::<A>(request, GoalState::Aborted, &self.result);
        }
        let running = goals.into_iter().filter(|goal| goal.status < GoalState::Succeeded as i8);
        self.running = running.map(|goal| goal.goal_info.goal_id).collect();
    }
}
