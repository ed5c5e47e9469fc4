//! Subscriptions, publishers and services, as queues that a step empties.

use std::any::Any;
use std::cell::{Cell, RefCell};
use std::collections::VecDeque;
use std::fs::File;
use std::rc::Rc;
use std::time::{Duration, Instant};

use ddnav_core::InputError;
use futures::{FutureExt, Stream, StreamExt};
use r2r::{QosProfile, WrappedServiceTypeSupport, WrappedTypesupport};

use super::matching::Matching;
use super::services::{self, Outbox, Request, Service};
use super::watch::{Need, Watch};
use super::watchdog::guarded;
use super::{Complaints, Every, StartError, stale_ports};
use crate::topics::Topic;

/// The most messages taken from one subscription between two steps, so that a flood cannot starve the node.
const MOST_ROUNDS: usize = 100;
/// A slow simulator asks for longer, which the watchdog would take for a hang.
const LONGEST_WAIT: Duration = Duration::from_secs(1);
/// A spin that takes longer than this has slept.
const WAITED: Duration = Duration::from_millis(5);

/// Moves what r2r has received into a queue, and says whether to look for more at once. It gives `None` once its
/// [`Input`] is dropped, and dropping it in turn ends the subscription.
type Pump = Box<dyn FnMut(&mut r2r::Node) -> Option<bool>>;

/// The node's connection to ROS.
pub(crate) struct Ports {
    pub(super) node: r2r::Node,
    pumps: Vec<Pump>,
    outbox: Outbox,
    watches: Vec<Watch>,
    watch_timer: Every,
    _stale_ports: Vec<File>,
}

impl Ports {
    pub(crate) fn new(name: &str) -> Result<Self, StartError> {
        let _stale_ports = stale_ports::occupy();
        let node = r2r::Node::create(context()?, name, "")?;
        Ok(Self {
            node,
            pumps: Vec::new(),
            outbox: Outbox::default(),
            watches: Vec::new(),
            watch_timer: Every::new(0.25),
            _stale_ports,
        })
    }

    pub(crate) fn logger(&self) -> &str {
        self.node.logger()
    }

    pub(crate) fn input<T: WrappedTypesupport + 'static>(&mut self, topic: Topic<T>) -> r2r::Result<Input<T>> {
        let stream = self.node.subscribe(&topic.name, topic.subscriber_qos())?;
        Ok(self.queue(&topic.name, source(stream), topic.depth, topic.is_series()))
    }

    /// An input whose silence is explained in the log and the diagnostics.
    pub(crate) fn watched<T>(&mut self, topic: Topic<T>, need: Need) -> r2r::Result<Input<T>>
    where
        T: WrappedTypesupport + 'static,
    {
        let (name, qos) = (self.full_name(&topic.name)?, topic.subscriber_qos());
        let input = self.input(topic)?;
        self.watches.push(Watch::new(name, type_name::<T>(), qos, need, input.received.clone()));
        Ok(input)
    }

    /// A watched input for large messages, which come reliably where their publishers allow it.
    pub(crate) fn matching<T>(&mut self, topic: Topic<T>, need: Need) -> r2r::Result<Input<T>>
    where
        T: WrappedTypesupport + 'static,
    {
        let (name, full_name) = (topic.name.clone(), self.full_name(&topic.name)?);
        let (qos, depth) = (topic.subscriber_qos(), topic.depth);
        let mut matching = Matching::new(topic, full_name.clone());
        let input = self.queue(&name, move |node| matching.receive(node), depth, false);
        self.watches.push(Watch::new(full_name, type_name::<T>(), qos, need, input.received.clone()));
        Ok(input)
    }

    pub(crate) fn output<T: WrappedTypesupport + 'static>(&mut self, topic: Topic<T>) -> r2r::Result<Output<T>> {
        self.node.create_publisher(&topic.name, topic.publisher_qos()).map(Output)
    }

    pub(crate) fn service<S: WrappedServiceTypeSupport + 'static>(&mut self, name: &str) -> r2r::Result<Service<S>> {
        let stream = self.node.create_service(name, QosProfile::services_default().keep_last(services::DEPTH))?;
        let outbox = self.outbox.clone();
        let requests = stream.map(move |received| Request { received, outbox: outbox.clone() });
        Ok(self.queue(name, source(requests), services::DEPTH, false))
    }

    /// Sends again the replies that did not get through. That may take 0.1 s.
    pub(super) fn retry_replies(&self) {
        self.outbox.retry(self.logger());
    }

    fn queue<T: 'static>(
        &mut self,
        name: &str,
        mut receive: impl FnMut(&mut r2r::Node) -> Option<T> + 'static,
        depth: usize,
        is_series: bool,
    ) -> Input<T> {
        let input = Input { name: name.into(), queue: Rc::default(), received: Rc::default() };
        let (queue, received) = (Rc::downgrade(&input.queue), input.received.clone());
        self.pumps.push(Box::new(move |node| {
            let queue = queue.upgrade()?;
            let Some(message) = receive(node) else { return Some(false) };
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
    pub(crate) fn wait(&mut self, timeout: Duration) {
        let mut timeout = timeout.min(LONGEST_WAIT);
        for _ in 0..MOST_ROUNDS {
            let started = Instant::now();
            let mut again = false;
            guarded(|| {
                self.node.spin_once(std::mem::take(&mut timeout));
                self.pumps.retain_mut(|pump| pump(&mut self.node).inspect(|more| again |= more).is_some());
            });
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

fn source<T>(mut stream: impl Stream<Item = T> + Unpin) -> impl FnMut(&mut r2r::Node) -> Option<T> {
    move |_| stream.next().now_or_never()?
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

/// A publisher.
pub(crate) struct Output<T: WrappedTypesupport>(r2r::Publisher<T>);

impl<T: WrappedTypesupport + 'static> Output<T> {
    pub(crate) fn send(&self, message: &T) {
        if let Err(error) = guarded(|| self.0.publish(message)) {
            r2r::log_error!("ddnav", "cannot publish {}: {error}", type_name::<T>());
        }
    }

    pub(crate) fn has_subscribers(&self) -> bool {
        self.0.get_inter_process_subscription_count().is_ok_and(|count| count > 0)
    }
}
