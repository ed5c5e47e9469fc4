//! The TF tree, with the newest transform of each frame.
//!
//! That is all that ddnav asks of TF: sensor mountings, `map -> odom`, and where a goal's frame is now. With no
//! history, a clock that jumps back needs no care.

use std::collections::HashMap;
use std::time::{Duration, Instant};

use ddnav_core::config::RosConfig;
use ddnav_core::limits::MAX_COORDINATE;
use ddnav_core::{Failure, InputError, PlanError, Pose};
use nalgebra::Isometry3;
use r2r::geometry_msgs::msg::{PoseStamped, TransformStamped};
use r2r::tf2_msgs::msg::TFMessage;

use crate::convert::geometry::{frame_name, pose_3d, seconds, transform};
use crate::convert::{Converted, ensure};
use crate::host::{Input, Need, Ports, Turn};
use crate::topics;

/// How long after the start a static transform may come, before it is missed and looked for on `tf`.
const STATIC_PATIENCE: Duration = Duration::from_secs(2);
const MOST_FRAMES: usize = 10_000;
/// A longer chain of parents is a loop.
const DEEPEST: usize = 100;

/// Transforms by child frame.
#[derive(Default)]
pub(crate) struct Tree(HashMap<String, Link>);

struct Link {
    parent: String,
    pose: Isometry3<f64>,
    /// Infinite for a static transform.
    stamp: f64,
}

impl Tree {
    pub(crate) fn insert(&mut self, message: &TransformStamped, is_static: bool) -> Converted<()> {
        let (parent, child) = (frame_name(&message.header.frame_id), frame_name(&message.child_frame_id));
        let pose = transform(&message.transform).map_err(|error| error.within(format_args!("{parent} -> {child}")))?;
        ensure(parent != child && !parent.is_empty() && !child.is_empty(), "it needs two different frames")?;
        ensure(self.0.len() < MOST_FRAMES || self.0.contains_key(child), "there are too many frames")?;
        let stamp = if is_static { f64::INFINITY } else { seconds(&message.header.stamp) };
        self.0.insert(child.into(), Link { parent: parent.into(), pose, stamp });
        Ok(())
    }

    /// The pose of `frame` in `reference`, and the stamp of the oldest transform between them.
    pub(crate) fn look_up(&self, reference: &str, frame: &str) -> Converted<(Isometry3<f64>, f64)> {
        let shared = self.ancestors(frame_name(frame)).find_map(|(ancestor, pose, stamp)| {
            let (_, other, other_stamp) = self.ancestors(reference).find(|(name, ..)| *name == ancestor)?;
            Some((other.inv_mul(&pose), stamp.min(other_stamp)))
        });
        shared.ok_or_else(|| InputError::new(format!("no transform from '{reference}' to its frame '{frame}'")))
    }

    /// The frame and each of its ancestors, with the frame's pose there and the oldest stamp on the way.
    fn ancestors<'a>(&'a self, frame: &'a str) -> impl Iterator<Item = (&'a str, Isometry3<f64>, f64)> {
        let up = |&(name, pose, stamp): &(&str, Isometry3<f64>, f64)| {
            self.0.get(name).map(|link| (link.parent.as_str(), link.pose * pose, stamp.min(link.stamp)))
        };
        std::iter::successors(Some((frame, Isometry3::identity(), f64::INFINITY)), up).take(DEEPEST)
    }
}

/// A [`Tree`] that follows `tf_static`, and also `tf` once that is needed: it is a busy topic.
pub(crate) struct Frames {
    pub(crate) tree: Tree,
    fixed: Input<TFMessage>,
    moving: Option<Input<TFMessage>>,
    started: Instant,
}

impl Frames {
    pub(crate) fn fixed(ports: &mut Ports) -> r2r::Result<Self> {
        let fixed = ports.watched(topics::TF_STATIC, Need::Never)?;
        Ok(Self { tree: Tree::default(), fixed, moving: None, started: Instant::now() })
    }

    pub(crate) fn all(ports: &mut Ports) -> r2r::Result<Self> {
        Ok(Self { moving: Some(ports.input(topics::TF)?), ..Self::fixed(ports)? })
    }

    pub(crate) fn update(&mut self, turn: &mut Turn<'_>) {
        for (input, topic, is_static) in [(Some(&self.fixed), "tf_static", true), (self.moving.as_ref(), "tf", false)] {
            for message in input.into_iter().flat_map(Input::drain).flat_map(|message| message.transforms) {
                turn.complaints.accept(topic, self.tree.insert(&message, is_static));
            }
        }
    }

    /// The pose on the body of the sensor that speaks on `topic`.
    pub(crate) fn mount(&mut self, turn: &mut Turn<'_>, topic: &str, frame: &str) -> Option<Isometry3<f64>> {
        let found = self.tree.look_up(&turn.ros.base_frame, frame);
        if found.is_err() && self.moving.is_none() {
            if self.started.elapsed() < STATIC_PATIENCE {
                return None;
            }
            self.moving = turn.ports.input(topics::TF).ok();
        }
        turn.complaints.accept(topic, found).map(|(pose, _)| pose)
    }

    /// A user's pose in the map, whatever its stamp. No frame at all means the map's. `too_far` is the failure for a
    /// pose that no map could hold.
    pub(crate) fn in_map(&self, ros: &RosConfig, message: &PoseStamped, too_far: Failure) -> Result<Pose, PlanError> {
        let (at, frame) = (&message.pose.position, &message.header.frame_id);
        let is_far = at.x.hypot(at.y).is_finite() && at.x.abs().max(at.y.abs()) > MAX_COORDINATE;
        let failure = if is_far { too_far } else { Failure::InvalidInput };
        let pose = pose_3d(&message.pose).map_err(|error| failure.because(error.to_string()))?;
        let found = self.tree.look_up(&ros.map_frame, if frame.is_empty() { &ros.map_frame } else { frame });
        let (frame, _) = found.map_err(|error| Failure::UnknownFrame.because(error.to_string()))?;
        Ok(Pose::from_3d(&(frame * pose)))
    }
}
