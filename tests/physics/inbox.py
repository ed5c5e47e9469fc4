"""Subscriptions without rclpy's executor, which would cost more than the physics and all seven nodes together."""

from collections.abc import Callable
from typing import Any

import rclpy
from rclpy.impl.implementation_singleton import rclpy_implementation
from rig.client import Client


class Inbox:
    def __init__(self, client: Client) -> None:
        self.node = rclpy.create_node(
            "plant", context=client.context, start_parameter_services=False, enable_rosout=False
        )
        self.subscriptions: list[Any] = []

    def listen(self, kind: type, topic: str, callback: Callable[[Any], None], depth: int) -> None:
        self.subscriptions.append(self.node.create_subscription(kind, topic, callback, depth))

    def wait_for(self, topic: str, patience: float) -> None:
        """Calls back for the topic's messages, waiting at most `patience` real seconds for the first."""
        subscription = next(one for one in self.subscriptions if one.topic == topic)
        waiting = rclpy_implementation.WaitSet(1, 0, 0, 0, 0, 0, self.node.context.handle)
        waiting.add_subscription(subscription.handle)
        waiting.wait(round(patience * 1e9))
        deliver(subscription)

    def deliver_all(self) -> None:
        for subscription in self.subscriptions:
            deliver(subscription)


def deliver(subscription: Any) -> None:
    while taken := subscription.handle.take_message(subscription.msg_type, False):
        subscription.callback(taken[0])
