//! Where the sensors are mounted, from a bag's transforms.

use std::collections::BTreeMap;

use nalgebra::Isometry3;

/// No robot has more frames, or a longer chain of them. The second also ends a loop.
const MAX_FRAMES: usize = 10_000;
const MAX_DEPTH: usize = 64;

#[derive(Debug)]
struct Link {
    parent: String,
    pose: Isometry3<f64>,
    fixed: bool,
}

/// The latest transform to each frame.
#[derive(Debug, Default)]
pub(super) struct Frames {
    links: BTreeMap<String, Link>,
}

impl Frames {
    pub(super) fn insert(&mut self, parent: &str, child: &str, pose: Isometry3<f64>, fixed: bool) {
        if self.links.len() < MAX_FRAMES || self.links.contains_key(child) {
            self.links.insert(child.to_owned(), Link { parent: parent.to_owned(), pose, fixed });
        }
    }

    /// The pose of `frame` in `base`, if transforms join them.
    pub(super) fn pose(&self, frame: &str, base: &str) -> Option<Isometry3<f64>> {
        let ((root, frame), (other_root, base)) = (self.climb(frame, false), self.climb(base, false));
        (root == other_root).then(|| base.inv_mul(&frame))
    }

    /// The topmost frame to which `frame` is fixed.
    pub(super) fn body_of<'a>(&'a self, frame: &'a str) -> &'a str {
        self.climb(frame, true).0
    }

    fn climb<'a>(&'a self, mut frame: &'a str, only_fixed: bool) -> (&'a str, Isometry3<f64>) {
        let mut pose = Isometry3::identity();
        for _ in 0..MAX_DEPTH {
            let Some(link) = self.links.get(frame).filter(|link| link.fixed || !only_fixed) else { break };
            (frame, pose) = (&link.parent, link.pose * pose);
        }
        (frame, pose)
    }
}
