//! What the odometry node publishes.

use ddnav_core::Pose;
use ddnav_core::config::{Provider, RosConfig};
use ddnav_core::msg::Odometry;
use nalgebra::{Matrix3, Matrix6};
use r2r::geometry_msgs::msg::{PoseWithCovarianceStamped, TransformStamped};
use r2r::nav_msgs::msg as nav;
use r2r::tf2_msgs::msg::TFMessage;

use crate::convert::geometry::{header, odometry_message, transform_message, uncertain_pose};
use crate::host::{Every, Output, Ports, Turn};
use crate::topics;

pub(super) struct Outputs {
    odom: Option<Output<nav::Odometry>>,
    amcl_pose: Option<Output<PoseWithCovarianceStamped>>,
    tf: Output<TFMessage>,
    map_to_odom: Output<TransformStamped>,
    last_map_from_odom: Option<Pose>,
    map_to_odom_timer: Every,
    amcl_timer: Every,
}

impl Outputs {
    pub(super) fn new(ports: &mut Ports, ros: &RosConfig) -> r2r::Result<Self> {
        Ok(Self {
            odom: (ros.odometry == Provider::Own).then(|| ports.output(topics::ODOM)).transpose()?,
            amcl_pose: (ros.localization == Provider::Own).then(|| ports.output(topics::AMCL_POSE)).transpose()?,
            tf: ports.output(topics::TF)?,
            map_to_odom: ports.output(topics::MAP_TO_ODOM)?,
            last_map_from_odom: None,
            map_to_odom_timer: Every::new(0.15),
            amcl_timer: Every::new(0.2),
        })
    }

    /// `covariance` is that of x, y and yaw in the map.
    pub(super) fn send(
        &mut self,
        turn: &Turn<'_>,
        odometry: &Odometry,
        map_from_odom: Option<Pose>,
        covariance: Option<Matrix3<f64>>,
    ) {
        let (ros, stamp) = (turn.ros, odometry.stamp);
        let mut transforms = Vec::new();
        if let Some(pose) = map_from_odom {
            let transform = transform_message(header(stamp, &ros.map_frame), &ros.odom_frame, &pose.to_3d());
            if self.map_to_odom_timer.due(turn.now) | (self.last_map_from_odom.replace(pose) != Some(pose)) {
                self.map_to_odom.send(&transform);
            }
            if let Some(amcl_pose) = &self.amcl_pose {
                transforms.push(transform);
                if self.amcl_timer.due(turn.now) {
                    let covariance = covariance.map_or(odometry.covariance, in_space);
                    let pose = uncertain_pose(&odometry.in_map().to_3d(), &covariance);
                    amcl_pose.send(&PoseWithCovarianceStamped { header: header(stamp, &ros.map_frame), pose });
                }
            }
        }
        if let Some(odom) = &self.odom {
            odom.send(&odometry_message(odometry, &ros.odom_frame, &ros.base_frame));
            transforms.push(transform_message(header(stamp, &ros.odom_frame), &ros.base_frame, &odometry.pose));
        }
        if !transforms.is_empty() {
            self.tf.send(&TFMessage { transforms });
        }
    }
}

fn in_space(planar: Matrix3<f64>) -> Matrix6<f64> {
    let place = |axis| [0, 1, 5].iter().position(|&planar_axis| planar_axis == axis);
    Matrix6::from_fn(|row, column| place(row).zip(place(column)).map_or(0.0, |at| planar[at]))
}
