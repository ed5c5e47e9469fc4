"""What the plant needs of a physics engine."""

import math
from dataclasses import dataclass
from typing import Protocol

import numpy as np
from rig.geometry import Pose

from .model import Array

TICK = 0.01
"""Seconds between two readings of the IMU and the encoders."""
STEPS_PER_TICK = 5


@dataclass(frozen=True)
class State:
    """The truth about base_link, in the world's frame, and the axles' speeds."""

    position: Array
    rotation: Array
    velocity: Array
    angular_velocity: Array
    axle_speeds: Array
    touched: bool
    """Whether the robot has ever touched anything but the ground."""

    @property
    def pose(self) -> Pose:
        x, y, _ = self.position.tolist()
        return Pose(x, y, math.atan2(self.rotation[1, 0], self.rotation[0, 0]))


class Engine(Protocol):
    sweeps: bool
    """Whether the lidar's beams can be cast a few at a time, as a real one's are."""

    def step(self, axle_speeds: Array) -> State:
        """Runs one tick, with the motors trying to hold these speeds (rad/s)."""

    def ranges(self, azimuths: slice) -> Array:
        """Noisy ranges by azimuth and then ring, infinite where nothing is hit."""

    def close(self) -> None: ...


def cross_matrix(x: float, y: float, z: float) -> Array:
    return np.array([[0, -z, y], [z, 0, -x], [-y, x, 0]])


def rotation_matrix(w: float, x: float, y: float, z: float) -> Array:
    cross = cross_matrix(x, y, z)
    return np.eye(3) + 2 * w * cross + 2 * cross @ cross
