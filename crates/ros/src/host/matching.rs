//! A subscription that is as reliable as its publishers allow.
//!
//! A large message travels in many pieces, and best effort often loses one. But a reliable subscription must not
//! start while the process already receives the topic: it catches a part of a message, its publisher tells it to
//! skip that one, and Fast DDS 2.14 then loops for ever on the freed sample. So the reliable one comes first.

use std::time::{Duration, Instant};

use futures::stream::LocalBoxStream;
use futures::{FutureExt, StreamExt};
use r2r::qos::ReliabilityPolicy;
use r2r::{QosProfile, WrappedTypesupport};

use crate::topics::Topic;

const CHECK_PERIOD: Duration = Duration::from_millis(250);
/// Time to find a publisher that already runs. A best-effort one would log a warning about a reliable subscription.
const DISCOVERY: Duration = Duration::from_secs(2);
/// Time for the publishers to learn that a best-effort subscription has ended.
const DRAINING: Duration = Duration::from_secs(1);

type Subscription<T> = Option<LocalBoxStream<'static, T>>;

pub(super) struct Matching<T> {
    topic: Topic<T>,
    full_name: String,
    /// Kept once it is made, so that it need not start again.
    reliable: Subscription<T>,
    /// Made while some publisher offers no more, and then the only one that counts.
    best_effort: Subscription<T>,
    started: Instant,
    next_check: Instant,
}

impl<T: WrappedTypesupport + 'static> Matching<T> {
    pub(super) fn new(topic: Topic<T>, full_name: String) -> Self {
        let now = Instant::now();
        Self { topic, full_name, reliable: None, best_effort: None, started: now, next_check: now }
    }

    pub(super) fn receive(&mut self, node: &mut r2r::Node) -> Option<T> {
        if Instant::now() >= self.next_check {
            self.next_check = Instant::now() + CHECK_PERIOD;
            self.follow_publishers(node);
        }
        let next = |subscription: &mut Subscription<T>| subscription.as_mut()?.next().now_or_never()?;
        let reliably = next(&mut self.reliable);
        if self.best_effort.is_some() { next(&mut self.best_effort) } else { reliably }
    }

    fn follow_publishers(&mut self, node: &mut r2r::Node) {
        let publishers = node.get_publishers_info_by_topic(&self.full_name, false).unwrap_or_default();
        let mut subscribe = |qos: QosProfile| Some(node.subscribe(&self.topic.name, qos).ok()?.boxed_local());
        let qos = self.topic.subscriber_qos();
        if publishers.iter().any(|offer| offer.qos_profile.reliability != ReliabilityPolicy::Reliable) {
            self.best_effort = self.best_effort.take().or_else(|| subscribe(qos.best_effort()));
        } else if self.best_effort.is_some() {
            if !publishers.is_empty() {
                self.best_effort = None;
                self.next_check += DRAINING;
            }
        } else if !publishers.is_empty() || self.started.elapsed() > DISCOVERY {
            self.reliable = self.reliable.take().or_else(|| subscribe(qos.reliable()));
        }
    }
}
