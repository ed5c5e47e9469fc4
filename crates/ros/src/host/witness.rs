//! Answers for an action server that has crashed or hangs.
//!
//! A client sends each request once, and it dies with the server. So a second process takes a copy of each, and
//! answers it if the server comes back without the goal, or stays away.

use std::collections::VecDeque;

use ddnav_core::{Config, Failure, PlanError};
use r2r::action_msgs::msg::GoalStatusArray;
use r2r::action_msgs::srv::CancelGoal;
use r2r::{WrappedActionTypeSupport, WrappedServiceTypeSupport};

use super::action::{GoalState, respond, unknown_goal};
use super::services::{DEPTH, Request};
use super::{GoalId, Input, Ports, Service};
use crate::convert::geometry::time;
use crate::topics;

/// Seconds beyond `navigator.patience` for which the server may be silent, so that a live one gives up first.
const GRACE: f64 = 5.0;
/// The most that one step counts for, in seconds, so that a jump of the clock is no silence.
const LONGEST_STEP: f64 = 0.5;
/// Seconds after which a server that is heard has answered a request about a goal that is not running.
const SETTLED: f64 = 1.0;

pub(crate) struct Witness<A: WrappedActionTypeSupport> {
    goal_requests: Copies<A::SendGoal>,
    cancel_requests: Copies<CancelGoal::Service>,
    result_requests: Copies<A::GetResult>,
    statuses: Input<GoalStatusArray>,
    /// The latest goals that the server has listed, and those of them that have not ended.
    seen: VecDeque<GoalId>,
    running: Vec<GoalId>,
    /// The latest goals that were lost or given up, with the reason.
    given_up: VecDeque<(GoalId, PlanError)>,
    failed: fn(&PlanError) -> A::Result,
    unanswered: PlanError,
    patience: f64,
    /// Seconds since the server was heard. It ends with the giving up, which must not hit a successor's goal.
    silence: Option<f64>,
    last_step: Option<f64>,
}

impl<A: WrappedActionTypeSupport + 'static> Witness<A> {
    /// `server` names the node, and `failed` makes the result for an error.
    pub(crate) fn new(
        ports: &mut Ports,
        server: &str,
        name: &str,
        config: &Config,
        failed: fn(&PlanError) -> A::Result,
    ) -> r2r::Result<Self> {
        Ok(Self {
            goal_requests: Copies::new(ports, name, "send_goal")?,
            cancel_requests: Copies::new(ports, name, "cancel_goal")?,
            result_requests: Copies::new(ports, name, "get_result")?,
            statuses: ports.input(topics::action_status(name))?,
            seen: VecDeque::new(),
            running: Vec::new(),
            given_up: VecDeque::new(),
            failed,
            unanswered: Failure::Timeout.because(format!("the {server} has stayed silent")),
            patience: config.navigator.patience,
            silence: Some(0.0),
            last_step: None,
        })
    }

    pub(crate) fn configure(&mut self, config: &Config) {
        self.patience = config.navigator.patience;
    }

    /// Tells whether the server lists a goal as running whose client was told that it has failed.
    pub(crate) fn watch(&mut self, now: f64, is_heard: bool) -> bool {
        let step = self.last_step.replace(now).map_or(0.0, |last| (now - last).clamp(0.0, LONGEST_STEP));
        self.follow_goals();
        self.silence = if is_heard { Some(0.0) } else { self.silence.map(|silence| silence + step) };
        if self.silence.take_if(|silence| *silence > self.patience + GRACE).is_some() {
            self.running.iter().for_each(|id| remember(&mut self.given_up, (id.clone(), self.unanswered.clone())));
        }
        self.answer_new_goals(now, step);
        self.answer_about_goals(step, is_heard);
        self.running.iter().any(|id| self.failure(id).is_some())
    }

    fn follow_goals(&mut self) {
        let Some(GoalStatusArray { status_list: goals }) = self.statuses.take() else { return };
        for id in self.running.drain(..).filter(|id| goals.iter().all(|goal| goal.goal_info.goal_id != *id)) {
            remember(&mut self.given_up, (id, unknown_goal()));
        }
        for goal in goals {
            let id = goal.goal_info.goal_id;
            if goal.status < GoalState::Succeeded as i8 {
                self.running.push(id.clone());
            }
            if !self.seen.iter().rev().any(|seen| *seen == id) {
                remember(&mut self.seen, id);
            }
        }
    }

    /// A goal that the server never lists is accepted and aborted, since only a result has a code.
    fn answer_new_goals(&mut self, now: f64, step: f64) {
        let mut copies = self.goal_requests.take(step, |request| A::destructure_goal_request_msg(request.clone()).0);
        copies.retain(|copy| !self.seen.contains(&copy.goal));
        for copy in copies.extract_if(.., |copy| copy.age > self.patience + GRACE) {
            remember(&mut self.given_up, (copy.goal, self.unanswered.clone()));
            copy.request.respond(A::make_goal_response_msg(true, time(now)));
        }
        self.goal_requests.held = copies;
    }

    fn answer_about_goals(&mut self, step: f64, is_heard: bool) {
        // A request to cancel that names no goal means the one that runs.
        let meant = |request: &CancelGoal::Request| match self.running.last() {
            Some(running) if request.goal_info.goal_id.uuid.iter().all(|&byte| byte == 0) => running.clone(),
            _ => request.goal_info.goal_id.clone(),
        };
        let cancels = self.cancel_requests.take(step, meant);
        self.cancel_requests.held = self.settle(cancels, is_heard, |request, _| {
            let return_code = CancelGoal::Response::ERROR_GOAL_TERMINATED as i8;
            request.respond(CancelGoal::Response { return_code, goals_canceling: Vec::new() });
        });
        let results = self.result_requests.take(step, |request| A::destructure_result_request_msg(request.clone()));
        self.result_requests.held = self.settle(results, is_heard, |request, error| {
            respond::<A>(request, GoalState::Aborted, &(self.failed)(error));
        });
    }

    /// Answers the requests that the server never will, and gives back those that it yet may.
    fn settle<S: WrappedServiceTypeSupport>(
        &self,
        copies: Vec<Held<S>>,
        is_heard: bool,
        answer: impl Fn(Request<S>, &PlanError),
    ) -> Vec<Held<S>> {
        let judge = |copy: Held<S>| {
            match self.failure(&copy.goal) {
                Some(error) => answer(copy.request, error),
                None if self.running.contains(&copy.goal) => return Some(Held { age: 0.0, ..copy }),
                None if is_heard && copy.age > SETTLED => {}
                None if copy.age > self.patience + GRACE => answer(copy.request, &self.unanswered),
                None => return Some(copy),
            }
            None
        };
        copies.into_iter().filter_map(judge).collect()
    }

    fn failure(&self, goal: &GoalId) -> Option<&PlanError> {
        self.given_up.iter().find(|(id, _)| id == goal).map(|(_, error)| error)
    }
}

/// The requests to one of an action's services that may be unanswered.
struct Copies<S: WrappedServiceTypeSupport> {
    service: Service<S>,
    held: Vec<Held<S>>,
}

struct Held<S: WrappedServiceTypeSupport> {
    request: Request<S>,
    goal: GoalId,
    /// Seconds since it came, or since its goal was last running.
    age: f64,
}

impl<S: WrappedServiceTypeSupport + 'static> Copies<S> {
    fn new(ports: &mut Ports, action: &str, service: &str) -> r2r::Result<Self> {
        Ok(Self { service: ports.service(&format!("{action}/_action/{service}"))?, held: Vec::new() })
    }

    /// Those held, older by `step` seconds, and those that have come.
    fn take(&mut self, step: f64, goal_of: impl Fn(&S::Request) -> GoalId) -> Vec<Held<S>> {
        let mut held = std::mem::take(&mut self.held);
        held.iter_mut().for_each(|copy| copy.age += step);
        held.extend(self.service.drain().map(|request| Held { goal: goal_of(request.message()), request, age: 0.0 }));
        held.drain(..held.len().saturating_sub(DEPTH));
        held
    }
}

fn remember<T>(latest: &mut VecDeque<T>, item: T) {
    if latest.len() == DEPTH {
        latest.pop_front();
    }
    latest.push_back(item);
}
