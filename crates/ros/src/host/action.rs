//! An action server, made of the three services and two topics that an action is.
//!
//! The one in r2r 0.9 never forgets a goal, leaves cancelled goals in the state "canceling", and answers for an
//! unknown goal from freed memory.

use std::collections::VecDeque;

use ddnav_core::{Failure, PlanError};
use r2r::WrappedActionTypeSupport;
use r2r::action_msgs::msg::{GoalInfo, GoalStatus, GoalStatusArray};
use r2r::action_msgs::srv::CancelGoal;
use r2r::unique_identifier_msgs::msg::UUID;

use super::services::Request;
use super::{Output, Ports, Service};
use crate::convert::geometry::{seconds, time};
use crate::topics;

/// How many ended goals are kept for clients that ask for their result late.
const REMEMBERED: usize = 64;

pub(crate) type GoalId = UUID;

/// With the values of `action_msgs/GoalStatus`.
#[derive(Clone, Copy)]
pub(crate) enum GoalState {
    Executing = 2,
    Canceling = 3,
    Succeeded = 4,
    Canceled = 5,
    Aborted = 6,
}

pub(crate) struct ActionServer<A: WrappedActionTypeSupport> {
    send_goal: Service<A::SendGoal>,
    cancel_goal: Service<CancelGoal::Service>,
    get_result: Service<A::GetResult>,
    feedback: Output<A::FeedbackMessage>,
    status: Output<GoalStatusArray>,
    goals: VecDeque<Goal<A>>,
    /// The result for a goal that this process does not know.
    forgotten: A::Result,
}

struct Goal<A: WrappedActionTypeSupport> {
    info: GoalInfo,
    state: GoalState,
    result: Option<A::Result>,
    waiting: Vec<Request<A::GetResult>>,
}

impl<A: WrappedActionTypeSupport> Goal<A> {
    fn new(goal_id: GoalId, now: f64) -> Self {
        Self {
            info: GoalInfo { goal_id, stamp: time(now) },
            state: GoalState::Executing,
            result: None,
            waiting: Vec::new(),
        }
    }
}

impl<A: WrappedActionTypeSupport + 'static> ActionServer<A> {
    /// `failed` makes the result for an error.
    pub(crate) fn new(ports: &mut Ports, name: &str, failed: fn(&PlanError) -> A::Result) -> r2r::Result<Self> {
        let server = Self {
            send_goal: ports.service(&format!("{name}/_action/send_goal"))?,
            cancel_goal: ports.service(&format!("{name}/_action/cancel_goal"))?,
            get_result: ports.service(&format!("{name}/_action/get_result"))?,
            feedback: ports.output(topics::action_feedback(name))?,
            status: ports.output(topics::action_status(name))?,
            goals: VecDeque::new(),
            forgotten: failed(&unknown_goal()),
        };
        // An empty list tells that the goals of any earlier process are gone.
        server.publish_status();
        Ok(server)
    }

    /// Accepts the goals that have come. A bad one is better aborted than rejected, since only a result has a code.
    pub(crate) fn accept_goals(&mut self, now: f64) -> Vec<(GoalId, A::Goal)> {
        let mut accepted = Vec::new();
        self.send_goal.answer(|request| {
            let (id, goal) = A::destructure_goal_request_msg(request.clone());
            let new = self.goals.iter().all(|known| known.info.goal_id != id);
            if new {
                self.goals.push_back(Goal::new(id.clone(), now));
                accepted.push((id, goal));
            }
            A::make_goal_response_msg(new, time(now))
        });
        if !accepted.is_empty() {
            self.publish_status();
        }
        accepted
    }

    /// Shows a goal that came by other means as one of this action's, so that clients can follow and cancel it.
    pub(crate) fn adopt_goal(&mut self, now: f64) -> GoalId {
        let id = GoalId { uuid: r2r::uuid::Uuid::new_v4().as_bytes().to_vec() };
        self.goals.push_back(Goal::new(id.clone(), now));
        self.publish_status();
        id
    }

    /// Answers requests for results and for cancelling, and returns the goals to cancel.
    pub(crate) fn serve(&mut self) -> Vec<GoalId> {
        for request in self.get_result.drain() {
            let id = A::destructure_result_request_msg(request.message().clone());
            match self.goals.iter_mut().find(|goal| goal.info.goal_id == id) {
                Some(Goal { result: Some(result), state, .. }) => respond::<A>(request, *state, result),
                Some(goal) => goal.waiting.push(request),
                None => respond::<A>(request, GoalState::Aborted, &self.forgotten),
            }
        }
        let mut cancelled = Vec::new();
        self.cancel_goal.answer(|request| {
            let response = cancel(&mut self.goals, &request.goal_info);
            cancelled.extend(response.goals_canceling.iter().map(|info| info.goal_id.clone()));
            response
        });
        if !cancelled.is_empty() {
            self.publish_status();
        }
        cancelled
    }

    pub(crate) fn send_feedback(&self, id: &GoalId, feedback: A::Feedback) {
        self.feedback.send(&A::make_feedback_msg(id.clone(), feedback));
    }

    pub(crate) fn finish(&mut self, id: &GoalId, state: GoalState, result: A::Result) {
        let Some(goal) = self.goals.iter_mut().find(|goal| goal.info.goal_id == *id) else { return };
        goal.waiting.drain(..).for_each(|request| respond::<A>(request, state, &result));
        (goal.state, goal.result) = (state, Some(result));
        if self.goals.len() > REMEMBERED
            && let Some(oldest) = self.goals.iter().position(|goal| goal.result.is_some())
        {
            self.goals.remove(oldest);
        }
        self.publish_status();
    }

    fn publish_status(&self) {
        let status = |goal: &Goal<A>| GoalStatus { goal_info: goal.info.clone(), status: goal.state as i8 };
        self.status.send(&GoalStatusArray { status_list: self.goals.iter().map(status).collect() });
    }
}

pub(super) fn unknown_goal() -> PlanError {
    Failure::Timeout.because("the goal is unknown: it is long past, or the node has restarted")
}

pub(super) fn respond<A>(request: Request<A::GetResult>, state: GoalState, result: &A::Result)
where
    A: WrappedActionTypeSupport + 'static,
{
    request.respond(A::make_result_response_msg(state as i8, result.clone()));
}

/// A request names a goal, or a time up to which goals go, or both; with neither it means all.
fn cancel<A: WrappedActionTypeSupport>(goals: &mut VecDeque<Goal<A>>, request: &GoalInfo) -> CancelGoal::Response {
    let named = request.goal_id.uuid.iter().any(|&byte| byte != 0);
    let until = seconds(&request.stamp);
    let meant = |goal: &Goal<A>| match until > 0.0 {
        true => goal.info.goal_id == request.goal_id || seconds(&goal.info.stamp) <= until,
        false => goal.info.goal_id == request.goal_id || !named,
    };
    let mut goals_canceling = Vec::new();
    for goal in goals.iter_mut().filter(|goal| goal.result.is_none() && meant(goal)) {
        goal.state = GoalState::Canceling;
        goals_canceling.push(goal.info.clone());
    }
    let return_code = match (named && goals_canceling.is_empty(), goals.iter().any(meant)) {
        (false, _) => CancelGoal::Response::ERROR_NONE as i8,
        (true, true) => CancelGoal::Response::ERROR_GOAL_TERMINATED as i8,
        (true, false) => CancelGoal::Response::ERROR_UNKNOWN_GOAL_ID as i8,
    };
    CancelGoal::Response { return_code, goals_canceling }
}
