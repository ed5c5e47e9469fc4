"""Stands in for `simulator`: the same topics, and the same lockstep."""

import time
from typing import Any

import numpy as np
from geometry_msgs.msg import Twist
from nav_msgs.msg import Odometry
from rig.client import LATCHED, Client
from rig.geometry import seconds, stamp
from rig.stack import NAVIGATION
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, LaserScan, PointCloud2
from std_msgs.msg import Float64MultiArray, Header
from tf2_msgs.msg import TFMessage

from .base import Base
from .engine import TICK, Engine
from .inbox import Inbox
from .sensors import Inertial, Scanner, encoders, mountings

TICKS_PER_CLOCK = 2
# Real seconds after which the clock is sent again, in case a node missed it.
REPEAT = 0.05


class Plant:
    """Runs inside the client's waits. Time goes on only when every node has answered the clock."""

    def __init__(self, client: Client, base: Base, engine: Engine, seed: int) -> None:
        self.client, self.base, self.robot, self.engine = client, base, base.robot, engine
        self.random = np.random.default_rng(seed)
        self.inertial, self.scanner = Inertial(self.robot, self.random), Scanner(self.robot, engine)
        # The robot settles on its wheels before the sensors start.
        for _ in range(round(1 / TICK)):
            self.state = engine.step(self.base.step())
        self.ticks, self.inbox = 0, Inbox(client)
        self.clock = Clock()
        self.awaited: set[str] = set()
        self.connect()
        client.guards.append(self.poll)

    def close(self) -> None:
        self.inbox.node.destroy_node()

    def connect(self) -> None:
        listen, speak = self.inbox.listen, self.inbox.node.create_publisher
        listen(Twist, "cmd_vel", self.on_twist, 1)
        listen(Float64MultiArray, "wheel_commands", self.on_wheels, 1)
        listen(Header, "clock_ack", self.on_ack, 50)
        self.imu, self.joints = speak(Imu, "imu", 50), speak(JointState, "joint_states", 50)
        self.lidar = speak(LaserScan, "scan", 1) if self.robot.lidar.is_flat else speak(PointCloud2, "points", 1)
        self.clocks = speak(Clock, "/clock", 1)
        self.truth = self.client.node.create_publisher(Odometry, "ground_truth", 10)
        speak(TFMessage, "/tf_static", LATCHED).publish(mountings(self.robot))

    def on_twist(self, twist: Any) -> None:
        self.base.on_twist(twist.linear.x, twist.angular.z)

    def on_wheels(self, wheels: Any) -> None:
        self.base.on_wheels(*wheels.data)

    def on_ack(self, ack: Header) -> None:
        if ack.stamp == self.clock.clock:
            self.awaited.discard(ack.frame_id)

    def poll(self) -> None:
        if not self.awaited:
            # The client's waits follow `ground_truth`, and must see each step before the next.
            if self.client.now < seconds(self.clock.clock) or not self.truth.get_subscription_count():
                return
            self.inbox.deliver_all()
            for _ in range(TICKS_PER_CLOCK):
                self.tick()
            self.report_truth()
            self.awaited = set(NAVIGATION)
        self.clocks.publish(self.clock)
        deadline = time.monotonic() + REPEAT
        while self.awaited and time.monotonic() < deadline:
            self.inbox.wait_for("clock_ack", REPEAT)

    def tick(self) -> None:
        self.state = self.engine.step(self.base.step())
        self.ticks += 1
        now = self.ticks * TICK
        self.clock.clock = stamp(now)
        self.joints.publish(encoders(self.robot, now, self.state, self.random))
        self.imu.publish(self.inertial.read(now, self.state))
        if sweep := self.scanner.read(now):
            self.lidar.publish(sweep)

    def report_truth(self) -> None:
        message = Odometry(header=Header(stamp=self.clock.clock, frame_id="map"), child_frame_id="base_link")
        message.pose.pose = self.state.pose.stamped().pose
        message.twist.twist.linear.x = float(self.state.rotation[:, 0] @ self.state.velocity)
        message.twist.twist.angular.z = float(self.state.angular_velocity[2])
        self.truth.publish(message)
