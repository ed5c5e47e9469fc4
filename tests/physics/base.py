"""The firmware between a command and the motors."""

import math
from collections import deque
from collections.abc import Mapping

import numpy as np

from .engine import TICK
from .model import Array, Model, parameters

TIMEOUT = 0.25
"""The base stops after this many seconds without a command."""


class Base:
    """Mixes a Twist by the robot file's guess of the track, and passes speeds on late and smoothed."""

    def __init__(self, robot: Model, settings: Mapping[str, object]) -> None:
        """`settings` may change the delay and the lag."""
        told = parameters(robot.name)
        delay, lag = ({**told, **settings}[key] for key in ("robot.command_delay", "robot.motor_lag"))
        self.robot = robot
        self.half_track = told["robot.icr.y_left"] or told["robot.track"] / 2
        self.response = 1 - math.exp(-TICK / lag) if lag else 1.0
        self.queue = deque([np.zeros(2)] * round(delay / TICK))
        self.commanded, self.speeds, self.age = np.zeros(2), np.zeros(2), 0.0

    def on_twist(self, speed: float, yaw_rate: float) -> None:
        turn = yaw_rate * self.half_track
        self.on_wheels((speed - turn) / self.robot.wheel_radius, (speed + turn) / self.robot.wheel_radius)

    def on_wheels(self, left: float, right: float) -> None:
        self.commanded, self.age = np.array([left, right]), 0.0

    def step(self) -> Array:
        """The speed that each axle is to have for the next tick (rad/s)."""
        self.queue.append(self.commanded * (self.age < TIMEOUT))
        self.age += TICK
        self.speeds += self.response * (self.queue.popleft() - self.speeds)
        return np.where(self.robot.on_left, self.speeds[0], self.speeds[1])
