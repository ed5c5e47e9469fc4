//! Finds out why nothing comes on a topic.

use std::cell::Cell;
use std::rc::Rc;

use r2r::QosProfile;

use super::Complaints;
use super::graph::mismatch;

/// Seconds of silence that are worth a complaint.
const SILENCE: f64 = 1.0;
/// The same before the first message, since nodes take a while to find each other.
const FIRST_SILENCE: f64 = 3.0;

/// When a topic's silence is a trouble.
#[derive(Clone, Copy, PartialEq)]
pub(crate) enum Need {
    Always,
    /// Once it has a publisher, or has spoken: the robot need not have this sensor.
    IfPresent,
    /// Until the first message.
    Once,
    /// Only when a publisher cannot reach us.
    Never,
}

pub(super) struct Watch {
    topic: String,
    type_name: String,
    qos: QosProfile,
    need: Need,
    received: Rc<Cell<u64>>,
    /// The count of messages, and since when it has stood.
    last: Option<(u64, f64)>,
}

impl Watch {
    pub(super) fn new(topic: String, type_name: String, qos: QosProfile, need: Need, received: Rc<Cell<u64>>) -> Self {
        Self { topic, type_name, qos, need, received, last: None }
    }

    pub(super) fn check(&mut self, node: &r2r::Node, now: f64, complaints: &mut Complaints) {
        let count = self.received.get();
        match self.last {
            Some((last_count, since)) if last_count == count && since <= now => {
                let allowed = if count == 0 { FIRST_SILENCE } else { SILENCE };
                if now - since > allowed
                    && let Some(reason) = self.explain(node, count > 0)
                {
                    complaints.add(&self.topic, reason);
                }
            }
            _ => {
                self.last = Some((count, now));
                complaints.withdraw(&self.topic);
            }
        }
    }

    fn explain(&self, node: &r2r::Node, has_spoken: bool) -> Option<String> {
        let publishers = node.get_publishers_info_by_topic(&self.topic, false).unwrap_or_default();
        let unsuitable = publishers.iter().find_map(|publisher| {
            let why = mismatch((&publisher.topic_type, &publisher.qos_profile), (&self.type_name, &self.qos))?;
            Some(format!("its publisher '{}' cannot reach this node: {why}", publisher.node_name))
        });
        let needed = match self.need {
            Need::Always => true,
            Need::IfPresent => has_spoken || !publishers.is_empty(),
            Need::Once => !has_spoken,
            Need::Never => false,
        };
        unsuitable.or_else(|| {
            needed.then(|| match publishers.first() {
                Some(publisher) => format!("silent, though '{}' is its publisher", publisher.node_name),
                None => "silent: it has no publisher".into(),
            })
        })
    }
}
