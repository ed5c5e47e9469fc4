"""An rclpy node that sees the stack as a user's program does, and also sees the simulator's truth."""

import os
import time
from collections import defaultdict
from collections.abc import Callable, Iterable
from typing import Any, NamedTuple, TypeVar

import rclpy
from diagnostic_msgs.msg import DiagnosticArray, DiagnosticStatus
from geometry_msgs.msg import PoseStamped
from nav_msgs.msg import Odometry
from rclpy.action import ActionClient
from rclpy.executors import SingleThreadedExecutor
from rclpy.qos import DurabilityPolicy, QoSProfile
from rclpy.signals import SignalHandlerOptions
from std_msgs.msg import Header

from rig.geometry import Pose, seconds, stamp
from rig.stack import EVERYTHING

T = TypeVar("T")
LATCHED = QoSProfile(depth=1, durability=DurabilityPolicy.TRANSIENT_LOCAL)
# Real seconds without a tick of the simulator, after which a wait gives up.
STALL = 90.0
# Real seconds after which a tick is answered again, in case the answer was lost.
REPEAT = 0.1


class Truth(NamedTuple):
    time: float
    pose: Pose
    speed: float
    yaw_rate: float


class Client:
    """Callbacks run only inside `wait`. The simulator waits for them, so they see every tick on time."""

    def __init__(self, domain: int, namespace: str = "", *, lockstep: bool = True, acks: str = "clock_ack") -> None:
        os.environ.update(ROS_AUTOMATIC_DISCOVERY_RANGE="LOCALHOST", ROS_STATIC_PEERS="")
        self.context = rclpy.Context()
        rclpy.init(args=[], context=self.context, domain_id=domain, signal_handler_options=SignalHandlerOptions.NO)
        self.node = rclpy.create_node(
            "client", namespace=namespace, context=self.context, start_parameter_services=False, enable_rosout=False
        )
        self.executor = SingleThreadedExecutor(context=self.context)
        self.executor.add_node(self.node)
        self.namespace = namespace
        self.trace: list[Truth] = []
        self.status: dict[str, DiagnosticStatus] = {}
        self.said: dict[str, list[str]] = defaultdict(list)
        # Called with each tick of the simulator, before it may go on.
        self.on_tick: list[Callable[[], object]] = []
        # Called all through a wait, to end it early by raising.
        self.guards: list[Callable[[], object]] = []
        # While set, no tick is answered, which pauses a simulator that awaits this client.
        self.holds_clock = False
        self._acks = self.node.create_publisher(Header, acks, 1) if lockstep else None
        self._ack, self._acked = Header(frame_id="client"), 0.0
        self._goals = self.node.create_publisher(PoseStamped, "goal_pose", 5)
        self.node.create_subscription(Odometry, "ground_truth", self._on_truth, 1000)
        self.node.create_subscription(DiagnosticArray, "/diagnostics", self._on_diagnostics, 200)

    def close(self) -> None:
        if self.context.ok():
            self.executor.shutdown()
            for action in list(self.node.waitables):
                if isinstance(action, ActionClient):
                    action.destroy()
            self.node.destroy_node()
            self.context.shutdown()

    @property
    def truth(self) -> Truth:
        return self.trace[-1]

    @property
    def now(self) -> float:
        return self.truth.time if self.trace else 0.0

    @property
    def touched(self) -> bool:
        return any("touched" in message for message in self.said["simulator"])

    def _on_truth(self, message: Odometry) -> None:
        twist = message.twist.twist
        pose = Pose.of(message.pose.pose)
        self.trace.append(Truth(seconds(message.header.stamp), pose, twist.linear.x, twist.angular.z))
        for callback in self.on_tick:
            callback()
        self._ack.stamp = message.header.stamp
        self._acknowledge()

    def _acknowledge(self) -> None:
        if self._acks and self.trace and not self.holds_clock:
            self._acks.publish(self._ack)
        self._acked = time.monotonic()

    def _on_diagnostics(self, message: DiagnosticArray) -> None:
        for status in message.status:
            namespace, _, node = status.name.rpartition("/")
            if namespace.strip("/") == self.namespace:
                self.status[node] = status
                self.said[node].append(status.message)

    def spin(self, timeout: float) -> None:
        """Runs one callback, if one is due within `timeout` real seconds."""
        self.executor.spin_once(timeout_sec=timeout)
        if time.monotonic() - self._acked > REPEAT:
            self._acknowledge()

    def wait(self, what: str, condition: Callable[[], T | None], within: float = 30.0) -> T:
        """Runs callbacks until the condition gives something true, for at most `within` simulated seconds."""
        elapsed, last, last_tick = 0.0, None, time.monotonic()
        while not (result := condition()):
            self.spin(0.05)
            for guard in self.guards:
                guard()
            if self.trace and self.now != last:
                elapsed += max(0.0, self.now - last) if last is not None else 0.0
                last, last_tick = self.now, time.monotonic()
            if elapsed > within or time.monotonic() - last_tick > STALL:
                said = "".join(f"\n  {node}: {status.message}" for node, status in self.status.items())
                raise TimeoutError(f"waited in vain for {what}, until {self.now:.2f} s{said}")
        return result

    def run(self, duration: float) -> None:
        """Lets simulated time pass."""
        end = self.now + duration
        self.wait("time to pass", lambda: self.now >= end, duration + 1)

    def wait_ready(self, nodes: Iterable[str] = EVERYTHING) -> None:
        """Waits until every node says that all is well, and someone listens for goals."""

        def ready() -> bool:
            well = all(node in self.status and self.status[node].level == DiagnosticStatus.OK for node in nodes)
            return well and bool(self.trace) and self._goals.get_subscription_count() > 0

        self.wait("the nodes to be ready", ready, 900)

    def wait_said(self, node: str, *words: str, within: float = 30.0) -> str:
        """Waits until a node has had all these words in one message on /diagnostics."""

        def found() -> str | None:
            return next((text for text in self.said[node] if all(word in text for word in words)), None)

        return self.wait(f"{node} to say {words}", found, within)

    def listen(self, kind: type, topic: str, qos: QoSProfile | int = 10) -> list[Any]:
        """A list that fills with the topic's messages."""
        messages: list[Any] = []
        self.node.create_subscription(kind, topic, messages.append, qos)
        return messages

    def publisher(self, kind: type, topic: str, qos: QoSProfile | int = 10, *, subscribers: int = 1) -> Any:
        """A publisher, once it has that many subscribers."""
        publisher = self.node.create_publisher(kind, topic, qos)
        self.wait(f"subscribers to {topic}", lambda: publisher.get_subscription_count() >= subscribers, 120)
        return publisher

    def service(self, kind: Any, name: str) -> Any:
        """A client of a service, once it has found the server."""
        client = self.node.create_client(kind, name)
        self.wait(f"the service {name}", client.service_is_ready, 900)
        return client

    def call(self, kind: Any, service: str, **fields: object) -> Any:
        client = self.service(kind, service)
        future = client.call_async(kind.Request(**fields))
        self.wait(f"an answer from {service}", future.done, 120)
        self.node.destroy_client(client)
        return future.result()

    def click(self, goal: Pose | PoseStamped) -> None:
        """Sends a goal as RViz does: reliable, and stamped with the time of day."""
        message = goal.stamped() if isinstance(goal, Pose) else goal
        message.header.stamp = stamp(time.time())
        self._goals.publish(message)
