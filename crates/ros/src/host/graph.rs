//! Checks that a topic's subscribers can hear its publisher.

use std::ffi::{CStr, CString};
use std::sync::mpsc::{Receiver, TrySendError, sync_channel};
use std::time::Duration;

use r2r::qos::{DurabilityPolicy, ReliabilityPolicy};
use r2r::{QosProfile, WrappedTypesupport};
use r2r_rcl as rcl;

use super::ports::type_name;
use super::{Complaints, Ports};
use crate::topics::Topic;

const CHECK_PERIOD: Duration = Duration::from_secs(1);
/// Checks to let pass at start-up, while the nodes find each other.
const FIRST_CHECKS: usize = 3;
/// Our own subscriber to the commands, which does not move the robot.
const ESTIMATOR: &str = "icr_estimator";

/// Why a publisher and a subscriber, each given by type and QoS, do not connect.
pub(super) fn mismatch(publisher: (&str, &QosProfile), subscriber: (&str, &QosProfile)) -> Option<String> {
    let (offered, wanted) = (publisher.1, subscriber.1);
    if publisher.0 != subscriber.0 {
        Some(format!("wrong type: {} is published, {} is expected", publisher.0, subscriber.0))
    } else if offered.reliability == ReliabilityPolicy::BestEffort && wanted.reliability == ReliabilityPolicy::Reliable
    {
        Some("QoS mismatch: it is published best effort, and expected reliable".into())
    } else if offered.durability == DurabilityPolicy::Volatile && wanted.durability == DurabilityPolicy::TransientLocal
    {
        Some("QoS mismatch: it is published volatile, and expected transient local".into())
    } else {
        None
    }
}

/// Complains while the base cannot hear the commands.
pub(crate) struct SubscriberCheck {
    topic: String,
    troubles: Receiver<Option<String>>,
}

impl SubscriberCheck {
    pub(crate) fn start<T: WrappedTypesupport>(ports: &Ports, topic: &Topic<T>) -> r2r::Result<Self> {
        let (name, type_name, qos) = (ports.full_name(&topic.name)?, type_name::<T>(), topic.publisher_qos());
        let c_name = CString::new(name.as_str()).map_err(|_| r2r::Error::RCL_RET_INVALID_ARGUMENT)?;
        let (sender, troubles) = sync_channel(1);
        tokio::task::spawn_blocking(move || {
            let Some(observer) = Observer::new() else { return };
            for round in 0.. {
                let trouble = (round >= FIRST_CHECKS).then(|| judge(&observer.subscribers(&c_name), &type_name, &qos));
                if matches!(sender.try_send(trouble.flatten()), Err(TrySendError::Disconnected(_))) {
                    break;
                }
                std::thread::sleep(CHECK_PERIOD);
            }
        });
        Ok(Self { topic: name, troubles })
    }

    pub(crate) fn poll(&self, complaints: &mut Complaints) {
        if let Ok(Some(trouble)) = self.troubles.try_recv() {
            complaints.add(&self.topic, trouble);
        }
    }
}

fn judge(subscribers: &[Subscriber], type_name: &str, qos: &QosProfile) -> Option<String> {
    if subscribers.iter().all(|subscriber| subscriber.node == ESTIMATOR) {
        return Some("no base subscribes to it".into());
    }
    subscribers.iter().find_map(|subscriber| {
        let why = mismatch((type_name, qos), (&subscriber.type_name, &subscriber.qos))?;
        Some(format!("its subscriber '{}' cannot hear it: {why}; see robot.command", subscriber.node))
    })
}

struct Subscriber {
    node: String,
    type_name: String,
    qos: QosProfile,
}

/// A hidden node that only reads the graph. r2r can list a topic's publishers but not its subscribers, and keeps
/// its own handles private.
struct Observer {
    // Boxed, because the node points at the context.
    context: Box<rcl::rcl_context_t>,
    node: rcl::rcl_node_t,
}

impl Observer {
    fn new() -> Option<Self> {
        // SAFETY: each handle starts zeroed, as rcl asks, and `drop` may finalise a zeroed one.
        unsafe {
            let context = Box::new(rcl::rcl_get_zero_initialized_context());
            let mut this = Self { context, node: rcl::rcl_get_zero_initialized_node() };
            let mut init = rcl::rcl_get_zero_initialized_init_options();
            let options = rcl::rcl_node_options_t { enable_rosout: false, ..rcl::rcl_node_get_default_options() };
            let (name, namespace) = (c"_ddnav_observer".as_ptr(), c"".as_ptr());
            let started = rcl::rcl_init_options_init(&mut init, rcl::rcutils_get_default_allocator()) == 0
                && rcl::rcl_init(0, std::ptr::null(), &init, &mut *this.context) == 0
                && rcl::rcl_node_init(&mut this.node, name, namespace, &mut *this.context, &options) == 0;
            rcl::rcl_init_options_fini(&mut init);
            started.then_some(this)
        }
    }

    fn subscribers(&self, topic: &CStr) -> Vec<Subscriber> {
        // SAFETY: the node is valid. rcl fills `size` entries with valid strings, which are copied before `fini`.
        unsafe {
            let mut allocator = rcl::rcutils_get_default_allocator();
            let mut found = rcl::rmw_get_zero_initialized_topic_endpoint_info_array();
            rcl::rcl_get_subscriptions_info_by_topic(&self.node, &mut allocator, topic.as_ptr(), false, &mut found);
            let text = |pointer| CStr::from_ptr(pointer).to_string_lossy().into_owned();
            let copy = |info: rcl::rmw_topic_endpoint_info_t| Subscriber {
                node: text(info.node_name),
                type_name: text(info.topic_type),
                qos: info.qos_profile.into(),
            };
            let subscribers = (0..found.size).map(|index| copy(*found.info_array.add(index))).collect();
            rcl::rmw_topic_endpoint_info_array_fini(&mut found, &mut allocator);
            subscribers
        }
    }
}

impl Drop for Observer {
    fn drop(&mut self) {
        // SAFETY: the node goes before its context, and neither is used again.
        unsafe {
            rcl::rcl_node_fini(&mut self.node);
            rcl::rcl_shutdown(&mut *self.context);
            rcl::rcl_context_fini(&mut *self.context);
        }
    }
}
