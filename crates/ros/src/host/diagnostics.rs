//! What a node says of itself: in the log, on `/diagnostics`, and to the other nodes.

use std::collections::BTreeMap;
use std::fmt::Display;
use std::time::{Duration, Instant};

use ddnav_core::{Level, Status};
use r2r::diagnostic_msgs::msg::{DiagnosticArray, DiagnosticStatus};

use super::{Every, Output, Ports};
use crate::convert::geometry::header;
use crate::convert::status::status_message;
use crate::topics;

/// The same trouble is logged no more often than this.
const LOG_PERIOD: Duration = Duration::from_secs(5);
/// A complaint that is not repeated is shown for this long.
const COMPLAINT_LIFE: Duration = Duration::from_millis(1500);
/// While the nodes are finding each other, what they lack is not worth a line.
const START_UP: Duration = Duration::from_secs(3);
/// Seconds between two messages on `/diagnostics`, if nothing changes.
const DIAGNOSTICS_PERIOD: f64 = 1.0;
/// Seconds between two reports to the other nodes, if nothing changes.
const HEARTBEAT: f64 = 0.2;
/// Names from messages end up in complaints, and may be of any length.
const LONGEST_TEXT: usize = 400;

/// Troubles with the node's inputs and outputs, by topic.
pub(crate) struct Complaints {
    logger: String,
    by_subject: BTreeMap<String, Complaint>,
    /// Counts the lines logged, so that each is published at once too.
    logged: u64,
}

struct Complaint {
    text: String,
    last_made: Instant,
    last_logged: Instant,
}

impl Complaints {
    pub(super) fn new(ports: &Ports) -> Self {
        Self { logger: ports.logger().into(), by_subject: BTreeMap::new(), logged: 0 }
    }

    pub(crate) fn add(&mut self, subject: &str, trouble: impl Display) {
        let text = format!("{subject}: {trouble}").replace('\0', "").chars().take(LONGEST_TEXT).collect();
        let now = Instant::now();
        let recent = self.by_subject.get(subject).map(|old| old.last_logged).filter(|&at| now - at < LOG_PERIOD);
        if recent.is_none() {
            r2r::log_warn!(&self.logger, "{text}");
            self.logged += 1;
        }
        self.by_subject.insert(subject.into(), Complaint { text, last_made: now, last_logged: recent.unwrap_or(now) });
    }

    /// What a message on `topic` was converted to, or a complaint that it is dropped.
    pub(crate) fn accept<T>(&mut self, topic: &str, converted: Result<T, impl Display>) -> Option<T> {
        converted.map_err(|error| self.add(topic, format_args!("dropped a message: {error}"))).ok()
    }

    /// Withdraws a complaint, but remembers that it was logged.
    pub(crate) fn withdraw(&mut self, subject: &str) {
        if let Some(complaint) = self.by_subject.get_mut(subject) {
            complaint.text.clear();
        }
    }

    fn current(&self) -> impl Iterator<Item = &str> {
        let live = self.by_subject.values().filter(|complaint| complaint.last_made.elapsed() < COMPLAINT_LIFE);
        live.map(|complaint| complaint.text.as_str()).filter(|text| !text.is_empty())
    }
}

pub(super) struct Diagnostics {
    role: &'static str,
    name: String,
    logger: String,
    diagnostics: Output<DiagnosticArray>,
    peers: Option<Output<DiagnosticStatus>>,
    heartbeat: Every,
    last: Status,
    /// When it was last published, by the computer's clock and by the node's. A simulator's may stand, or run fast.
    last_published: (Instant, f64),
    /// How many complaints were logged, and how many stood, when last published.
    last_complaints: (u64, usize),
    /// When each kind of status was last logged.
    logged: BTreeMap<(Level, Option<&'static str>), Instant>,
    logged_level: Level,
    started: Instant,
}

impl Diagnostics {
    pub(super) fn new(ports: &mut Ports, role: &'static str, reports: bool) -> r2r::Result<Self> {
        Ok(Self {
            role,
            name: ports.node.fully_qualified_name()?,
            logger: ports.logger().into(),
            diagnostics: ports.output(topics::DIAGNOSTICS)?,
            peers: reports.then(|| ports.output(topics::STATUS)).transpose()?,
            heartbeat: Every::new(HEARTBEAT),
            last: Status::default(),
            last_published: (Instant::now(), 0.0),
            last_complaints: (0, 0),
            logged: BTreeMap::new(),
            // So that the first word that all is well is logged too.
            logged_level: Level::Warn,
            started: Instant::now(),
        })
    }

    /// Publishes at once what has changed, and the rest from time to time.
    pub(super) fn report(&mut self, now: f64, status: &Status, complaints: &Complaints) {
        let kind = |status: &Status| (status.level, status.failure, status.mission);
        let changed = kind(status) != kind(&self.last);
        if (self.heartbeat.due(now) || changed)
            && let Some(peers) = &self.peers
        {
            peers.send(&status_message(self.role, status));
        }
        let complained = (complaints.logged, complaints.current().count());
        let age = self.last_published.0.elapsed().as_secs_f64().max((now - self.last_published.1).abs());
        if changed || complained != self.last_complaints || age >= DIAGNOSTICS_PERIOD {
            self.log(status);
            self.publish(now, status, complaints);
            (self.last, self.last_complaints) = (status.clone(), complained);
        }
    }

    fn log(&mut self, status: &Status) {
        let kind = (status.level, status.failure.map(|failure| failure.name()));
        let news = status.level != Level::Ok || self.logged_level != Level::Ok;
        if news
            && self.started.elapsed() > START_UP
            && self.logged.get(&kind).is_none_or(|at| at.elapsed() >= LOG_PERIOD)
        {
            self.logged.insert(kind, Instant::now());
            self.logged_level = status.level;
            match status.level {
                Level::Ok => r2r::log_info!(&self.logger, "{status}"),
                Level::Warn => r2r::log_warn!(&self.logger, "{status}"),
                Level::Error => r2r::log_error!(&self.logger, "{status}"),
            }
        }
    }

    fn publish(&mut self, now: f64, status: &Status, complaints: &Complaints) {
        let mut message = status_message(&self.name, status);
        message.message = status.to_string();
        for complaint in complaints.current() {
            message.level = message.level.max(DiagnosticStatus::WARN as u8);
            message.message = format!("{}; {complaint}", message.message);
        }
        self.diagnostics.send(&DiagnosticArray { header: header(now, ""), status: vec![message] });
        self.last_published = (Instant::now(), now);
    }
}
