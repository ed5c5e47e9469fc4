//! Subscriptions, publishers and services, as queues that a step empties.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fs::File;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ddnav_core::InputError;
use futures::{FutureExt, Stream, StreamExt};
use r2r::qos::ReliabilityPolicy;
use r2r::{QosProfile, ServiceRequest, WrappedServiceTypeSupport, WrappedTypesupport};

use super::watch::{Need, Watch};
use super::{Complaints, Every, StartError, stale_ports};
use crate::topics::Topic;

/// The most messages taken from one subscription between two steps, so that a flood cannot starve the node.
const MOST_ROUNDS: usize = 100;
/// Requests and replies that may wait. One that is dropped leaves its client waiting for ever.
const SERVICE_DEPTH: usize = 1000;
/// A spin that takes longer than this has slept.
const WAITED: Duration = Duration::from_millis(5);

/// The node's connection to ROS.
pub(crate) struct Ports {
    pub(super) node: r2r::Node,
    /// Each moves what r2r has received into a queue, and says whether to look for more at once. It gives `None` once
    /// its [`Input`] is dropped, and dropping it in turn ends the subscription.
    pumps: Vec<Box<dyn FnMut() -> Option<bool>>>,
    watches: Vec<Watch>,
    watch_timer: Every,
    _stale_ports: Vec<File>,
}

impl Ports {
    pub(crate) fn new(name: &str) -> Result<Self, StartError> {
        let _stale_ports = stale_ports::occupy();
        let node = r2r::Node::create(context()?, name, "")?;
        Ok(Self { node, pumps: Vec::new(), watches: Vec::new(), watch_timer: Every::new(0.25), _stale_ports })
    }

    pub(crate) fn logger(&self) -> &str {
        self.node.logger()
    }

    pub(crate) fn input<T: WrappedTypesupport + 'static>(&mut self, topic: Topic<T>) -> r2r::Result<Input<T>> {
        let stream = self.node.subscribe(&topic.name, topic.subscriber_qos())?;
        Ok(self.queue(&topic.name, stream, topic.depth, topic.is_series()))
    }

    /// An input whose silence is explained in the log and the diagnostics.
    pub(crate) fn watched<T>(&mut self, topic: Topic<T>, need: Need) -> r2r::Result<Input<T>>
    where
        T: WrappedTypesupport + 'static,
    {
        let (name, qos) = (self.full_name(&topic.name)?, topic.subscriber_qos());
        let input = self.input(topic)?;
        self.watches.retain(|watch| watch.topic != name);
        self.watches.push(Watch::new(name, type_name::<T>(), qos, need, input.received.clone()));
        Ok(input)
    }

    pub(crate) fn output<T: WrappedTypesupport + 'static>(&mut self, topic: Topic<T>) -> r2r::Result<Output<T>> {
        self.node.create_publisher(&topic.name, topic.publisher_qos()).map(Output)
    }

    pub(crate) fn service<S: WrappedServiceTypeSupport + 'static>(&mut self, name: &str) -> r2r::Result<Service<S>> {
        let stream = self.node.create_service(name, QosProfile::services_default().keep_last(SERVICE_DEPTH))?;
        Ok(self.queue(name, stream, SERVICE_DEPTH, false))
    }

    fn queue<T: 'static>(
        &mut self,
        name: &str,
        mut stream: impl Stream<Item = T> + Unpin + 'static,
        depth: usize,
        is_series: bool,
    ) -> Input<T> {
        let input = Input { name: name.into(), queue: Rc::default(), received: Rc::default() };
        let (queue, received) = (Rc::downgrade(&input.queue), input.received.clone());
        self.pumps.push(Box::new(move || {
            let queue = queue.upgrade()?;
            let Some(Some(message)) = stream.next().now_or_never() else { return Some(false) };
            let mut queue = queue.borrow_mut();
            if queue.len() == depth {
                queue.pop_front();
            }
            queue.push_back(message);
            received.set(received.get() + 1);
            Some(is_series)
        }));
        input
    }

    /// Waits for a message, at most for `timeout`, and takes one of each topic, or all of a series.
    pub(crate) fn wait(&mut self, mut timeout: Duration) {
        for _ in 0..MOST_ROUNDS {
            let started = Instant::now();
            self.node.spin_once(std::mem::take(&mut timeout));
            let mut again = false;
            self.pumps.retain_mut(|pump| pump().inspect(|more| again |= more).is_some());
            // A spin that had to wait found nothing piled up, and another is costly.
            if !again || started.elapsed() > WAITED {
                break;
            }
        }
    }

    pub(super) fn watch(&mut self, now: f64, complaints: &mut Complaints) {
        if self.watch_timer.due(now) {
            self.watches.iter_mut().for_each(|watch| watch.check(&self.node, now, complaints));
        }
    }

    /// Whether all of a topic's publishers are reliable, if it has any.
    pub(crate) fn is_reliable(&self, topic: &str) -> Option<bool> {
        let publishers = self.node.get_publishers_info_by_topic(&self.full_name(topic).ok()?, false).ok()?;
        let mut offers = publishers.iter().map(|publisher| &publisher.qos_profile.reliability);
        (!publishers.is_empty()).then(|| offers.all(|offer| *offer == ReliabilityPolicy::Reliable))
    }

    /// A topic's name in the graph, which r2r does not tell: after the namespace and the remappings.
    pub(crate) fn full_name(&self, topic: &str) -> r2r::Result<String> {
        let namespace = self.node.namespace()?;
        let absolute = |name: &str| match name.starts_with('/') {
            true => name.to_owned(),
            false => format!("{}/{name}", namespace.trim_end_matches('/')),
        };
        let arguments: Vec<String> = std::env::args().collect();
        let rules = arguments.windows(2).filter(|pair| pair[0] == "-r" || pair[0] == "--remap");
        let rule = rules.filter_map(|pair| pair[1].split_once(":=")).find(|rule| absolute(rule.0) == absolute(topic));
        Ok(absolute(rule.map_or(topic, |rule| rule.1)))
    }
}

/// r2r panics when ROS refuses the arguments, as for a broken parameter file. That is only bad input.
fn context() -> Result<r2r::Context, StartError> {
    let hook = std::panic::take_hook();
    std::panic::set_hook(Box::new(|_| {}));
    let context = std::panic::catch_unwind(r2r::Context::create);
    std::panic::set_hook(hook);
    let refusal =
        |panic: Box<dyn Any + Send>| InputError::new(panic.downcast_ref().map_or("ROS cannot start", String::as_str));
    Ok(context.map_err(refusal)??)
}

/// A message type as ROS names it, such as `sensor_msgs/msg/Imu`.
pub(super) fn type_name<T>() -> String {
    let path: Vec<&str> = std::any::type_name::<T>().split("::").collect();
    path[path.len().saturating_sub(3)..].join("/")
}

/// The messages that have arrived on a topic and are not taken yet.
pub(crate) struct Input<T> {
    name: String,
    queue: Rc<RefCell<VecDeque<T>>>,
    received: Rc<Cell<u64>>,
}

impl<T> Input<T> {
    pub(crate) fn name(&self) -> &str {
        &self.name
    }

    /// The oldest.
    pub(crate) fn take(&self) -> Option<T> {
        self.queue.borrow_mut().pop_front()
    }

    /// All, oldest first.
    pub(crate) fn drain(&self) -> impl Iterator<Item = T> + use<T> {
        let queue = self.queue.clone();
        std::iter::from_fn(move || queue.borrow_mut().pop_front())
    }
}

/// The requests that have come for a service.
pub(crate) type Service<S> = Input<ServiceRequest<S>>;

impl<S: WrappedServiceTypeSupport + 'static> Service<S> {
    /// Answers every request.
    pub(crate) fn answer(&self, mut reply: impl FnMut(&S::Request) -> S::Response) {
        for request in self.drain() {
            let response = reply(&request.message);
            // This fails only when the client has gone.
            let _ = request.respond(response);
        }
    }
}

/// A publisher.
pub(crate) struct Output<T: WrappedTypesupport>(r2r::Publisher<T>);

impl<T: WrappedTypesupport + 'static> Output<T> {
    pub(crate) fn send(&self, message: &T) {
        if let Err(error) = self.0.publish(message) {
            r2r::log_error!("ddnav", "cannot publish {}: {error}", type_name::<T>());
        }
    }

    pub(crate) fn has_subscribers(&self) -> bool {
        self.0.get_inter_process_subscription_count().is_ok_and(|count| count > 0)
    }
}
