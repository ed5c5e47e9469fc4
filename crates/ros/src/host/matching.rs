//! A subscription that is as reliable as its publishers allow.
//!
//! A large message travels in many pieces, and best effort often loses one. But a reliable subscription must not
//! start while the process already receives the topic: it catches a part of a message, its publisher tells it to
//! skip that one, and Fast DDS 2.14 then loops for ever on the freed sample. So there is none until a publisher shows.

use std::time::{Duration, Instant};

use futures::stream::LocalBoxStream;
use futures::{FutureExt, StreamExt};
use r2r::WrappedTypesupport;
use r2r::qos::ReliabilityPolicy;

use crate::topics::Topic;

const CHECK_PERIOD: Duration = Duration::from_millis(250);
/// Time for the publishers to learn that a best-effort subscription has ended.
const DRAINING: Duration = Duration::from_secs(1);

pub(super) struct Matching<T> {
    topic: Topic<T>,
    full_name: String,
    /// The messages, and whether they come reliably.
    subscription: Option<(LocalBoxStream<'static, T>, bool)>,
    next_check: Instant,
}

impl<T: WrappedTypesupport + 'static> Matching<T> {
    pub(super) fn new(topic: Topic<T>, full_name: String) -> Self {
        Self { topic, full_name, subscription: None, next_check: Instant::now() }
    }

    pub(super) fn receive(&mut self, node: &mut r2r::Node) -> Option<T> {
        if Instant::now() >= self.next_check {
            self.next_check = Instant::now() + CHECK_PERIOD;
            self.follow_publishers(node);
        }
        self.subscription.as_mut()?.0.next().now_or_never()?
    }

    fn follow_publishers(&mut self, node: &mut r2r::Node) {
        let publishers = node.get_publishers_info_by_topic(&self.full_name, false).unwrap_or_default();
        let reliable = publishers.iter().all(|offer| offer.qos_profile.reliability == ReliabilityPolicy::Reliable);
        if publishers.is_empty() || self.subscription.as_ref().is_some_and(|current| current.1 == reliable) {
            return;
        }
        if self.subscription.take().is_some() && reliable {
            self.next_check += DRAINING;
            return;
        }
        let qos = self.topic.subscriber_qos();
        let stream = node.subscribe(&self.topic.name, if reliable { qos.reliable() } else { qos });
        self.subscription = stream.ok().map(|stream| (stream.boxed_local(), reliable));
    }
}
