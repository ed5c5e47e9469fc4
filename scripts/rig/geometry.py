"""Poses and times, to and from messages."""

import math
from typing import NamedTuple

from builtin_interfaces.msg import Time
from geometry_msgs.msg import Pose as PoseMessage
from geometry_msgs.msg import PoseStamped


class Pose(NamedTuple):
    x: float
    y: float
    yaw: float

    @staticmethod
    def of(message: PoseMessage) -> "Pose":
        q = message.orientation
        yaw = math.atan2(2 * (q.w * q.z + q.x * q.y), 1 - 2 * (q.y * q.y + q.z * q.z))
        return Pose(message.position.x, message.position.y, yaw)

    def stamped(self, frame: str = "map") -> PoseStamped:
        message = PoseStamped()
        message.header.frame_id = frame
        message.pose.position.x, message.pose.position.y = float(self.x), float(self.y)
        message.pose.orientation.z, message.pose.orientation.w = math.sin(self.yaw / 2), math.cos(self.yaw / 2)
        return message

    def distance(self, other: "Pose") -> float:
        return math.hypot(self.x - other.x, self.y - other.y)

    def turn(self, other: "Pose") -> float:
        """The size of the shortest turn to the other heading."""
        return abs(math.remainder(self.yaw - other.yaw, math.tau))

    def __str__(self) -> str:
        return f"{self.x},{self.y},{self.yaw}"


def seconds(stamp: Time) -> float:
    return float(stamp.sec + stamp.nanosec / 1e9)


def stamp(time: float) -> Time:
    whole, rest = divmod(round(time * 1e9), 1_000_000_000)
    return Time(sec=whole, nanosec=rest)
