"""Nodes that a user might run beside the stack, played by the test's client."""

import math
import struct
from collections import deque

from geometry_msgs.msg import TransformStamped
from nav_msgs.msg import Odometry
from rig.client import Client
from rig.geometry import Pose, seconds, stamp
from tf2_msgs.msg import TFMessage


class WheelOdometry:
    """Publishes `odom`, which starts at zero and drifts by 2%."""

    def __init__(self, client: Client) -> None:
        self.client, self.pose = client, Pose(0.0, 0.0, 0.0)
        self.publisher = client.node.create_publisher(Odometry, "odom", 10)
        client.on_tick.append(self.tick)

    def tick(self) -> None:
        truth = self.client.truth
        step = truth.time - self.client.trace[-2:][0].time
        (x, y, yaw), forward = self.pose, 1.02 * truth.speed * step
        self.pose = Pose(x + forward * math.cos(yaw), y + forward * math.sin(yaw), yaw + 1.02 * truth.yaw_rate * step)
        message = Odometry(child_frame_id="base_link")
        message.header.stamp, message.header.frame_id = stamp(truth.time), "odom"
        message.pose.pose = self.pose.stamped().pose
        message.twist.twist.linear.x, message.twist.twist.angular.z = truth.speed, truth.yaw_rate
        self.publisher.publish(message)


class Localizer:
    """Publishes the true `map -> odom` ten times a second, as motion capture would."""

    def __init__(self, client: Client, topic: str = "tf") -> None:
        self.client = client
        self.publisher = client.node.create_publisher(TFMessage, topic, 10)
        client.node.create_subscription(Odometry, "odom", self.on_odometry, 10)

    def on_odometry(self, odometry: Odometry) -> None:
        time = seconds(odometry.header.stamp)
        truth = next((truth.pose for truth in self.client.trace[-20:] if abs(truth.time - time) < 1e-3), None)
        if truth is None or round(time * 1000) % 100:
            return
        local = Pose.of(odometry.pose.pose)
        yaw = truth.yaw - local.yaw
        link = TransformStamped(child_frame_id="odom")
        link.header.stamp, link.header.frame_id = odometry.header.stamp, "map"
        link.transform.translation.x = truth.x - local.x * math.cos(yaw) + local.y * math.sin(yaw)
        link.transform.translation.y = truth.y - local.x * math.sin(yaw) - local.y * math.cos(yaw)
        link.transform.rotation = Pose(0.0, 0.0, yaw).stamped().pose.orientation
        self.publisher.publish(TFMessage(transforms=[link]))


class Relay:
    """Passes a topic on as bytes, with a fault when told to: silent, late, repeat or flood."""

    def __init__(self, client: Client, kind: type, source: str, target: str, lateness: float = 1.0) -> None:
        self.client, self.lateness, self.fault = client, lateness, ""
        # Seconds added to the stamp with which a message starts.
        self.shift = 0
        self.last = b""
        self.held: deque[tuple[float, bytes]] = deque()
        self.publisher = client.node.create_publisher(kind, target, 100)
        self.subscription = client.node.create_subscription(kind, source, self.on_message, 100, raw=True)

    def on_message(self, data: bytes) -> None:
        """Takes all that waits, since rclpy's executor is too slow to keep up with one message a round."""
        self.pass_on(data)
        while taken := self.subscription.handle.take_message(self.subscription.msg_type, True):
            self.pass_on(taken[0])

    def pass_on(self, data: bytes) -> None:
        if self.shift:
            data = data[:4] + struct.pack("<i", struct.unpack_from("<i", data, 4)[0] + self.shift) + data[8:]
        if self.fault != "repeat":
            self.last = data
        if self.fault == "late":
            self.held.append((self.client.now + self.lateness, data))
        elif self.fault != "silent":
            self.held.clear()
            for _ in range(10 if self.fault == "flood" else 1):
                self.publisher.publish(self.last)
        while self.held and self.held[0][0] <= self.client.now:
            self.publisher.publish(self.held.popleft()[1])
