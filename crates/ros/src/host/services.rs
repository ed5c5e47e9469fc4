//! Requests, and replies that are sent again until they get through.
//!
//! A new client's request can come before the server has discovered that client's reader. Fast DDS then waits 0.1 s
//! and drops the reply (ros2/rmw_fastrtps#842), which would leave the client waiting for ever.

use std::cell::RefCell;
use std::collections::VecDeque;
use std::rc::Rc;
use std::time::{Duration, Instant};

use r2r::{ServiceRequest, WrappedServiceTypeSupport};

use super::Input;
use super::watchdog::guarded;

/// Requests and replies that may wait. One that is dropped leaves its client waiting for ever.
pub(super) const DEPTH: usize = 1000;
/// The pause after a try that failed, which held the node up.
const RETRY_PERIOD: Duration = Duration::from_millis(500);
/// A client that is not discovered in this time has gone.
const REPLY_LIFE: Duration = Duration::from_secs(30);

/// The requests that have come for a service.
pub(crate) type Service<S> = Input<Request<S>>;

impl<S: WrappedServiceTypeSupport + 'static> Service<S> {
    /// Answers every request.
    pub(crate) fn answer(&self, mut reply: impl FnMut(&S::Request) -> S::Response) {
        for request in self.drain() {
            let response = reply(request.message());
            request.respond(response);
        }
    }
}

pub(crate) struct Request<S: WrappedServiceTypeSupport> {
    pub(super) received: ServiceRequest<S>,
    pub(super) outbox: Outbox,
}

impl<S: WrappedServiceTypeSupport + 'static> Request<S> {
    pub(crate) fn message(&self) -> &S::Request {
        &self.received.message
    }

    pub(crate) fn respond(self, response: S::Response) {
        let Self { received, outbox } = self;
        let send = move || succeeded(guarded(|| received.clone().respond(response.clone())));
        if !send() {
            outbox.keep(Reply { send: Box::new(send), made: Instant::now() });
        }
    }
}

/// The replies that did not get through, in the order in which they are tried again.
#[derive(Clone, Default)]
pub(super) struct Outbox(Rc<RefCell<Unsent>>);

#[derive(Default)]
struct Unsent {
    replies: VecDeque<Reply>,
    last_failure: Option<Instant>,
}

struct Reply {
    send: Box<dyn Fn() -> bool>,
    made: Instant,
}

impl Outbox {
    /// May take 0.1 s.
    pub(super) fn retry(&self, logger: &str) {
        while let Some(reply) = self.next_due() {
            match (reply.send)() {
                true => {}
                false if reply.made.elapsed() < REPLY_LIFE => self.keep(reply),
                false => {
                    r2r::log_warn!(logger, "a service's reply is dropped, since its client was never discovered");
                    let mut unsent = self.0.borrow_mut();
                    unsent.replies.retain(|reply| reply.made.elapsed() < REPLY_LIFE);
                    unsent.last_failure = Some(Instant::now());
                }
            }
        }
    }

    fn next_due(&self) -> Option<Reply> {
        let mut unsent = self.0.borrow_mut();
        let is_due = !unsent.replies.is_empty() && unsent.last_failure?.elapsed() >= RETRY_PERIOD;
        is_due.then(|| unsent.replies.pop_front())?
    }

    fn keep(&self, reply: Reply) {
        let mut unsent = self.0.borrow_mut();
        if unsent.replies.len() == DEPTH {
            unsent.replies.pop_front();
        }
        unsent.replies.push_back(reply);
        unsent.last_failure = Some(Instant::now());
    }
}

/// r2r leaves an error set, and ROS would print a page about overwriting it at the next.
fn succeeded(outcome: r2r::Result<()>) -> bool {
    // SAFETY: it takes no arguments, and clears only this thread's error message.
    outcome.inspect_err(|_| unsafe { r2r_rcl::rcutils_reset_error() }).is_ok()
}
