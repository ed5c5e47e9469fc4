"""A small simulator: a swaying robot with a 16-ring lidar, a biased IMU and slipping wheels, among boxes."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass

import numpy as np
from numpy.typing import NDArray
from scipy.spatial.transform import Rotation

Array = NDArray[np.float64]
# From times to speeds and yaw rates.
Script = Callable[[Array], tuple[Array, Array]]

TICK = 0.001
SWEEP = 0.1
MAX_RANGE = 40.0
# The built-in robot `skdd` believes in 0.09 m and 0.56 m.
WHEEL_RADIUS, TRACK = 0.091, 0.68


@dataclass(frozen=True)
class Mount:
    position: Array
    rotation: Rotation


LIDAR = Mount(np.array([0.1, 0.0, 0.6]), Rotation.from_euler("xyz", [np.pi, 0.05, 0.7]))
IMU = Mount(np.array([-0.15, 0.1, 0.2]), Rotation.from_euler("xyz", [np.pi, 0.0, -np.pi / 2]))


def zigzag(t: Array) -> tuple[Array, Array]:
    """Under way from the start at about 2 m/s, with a turn of 3 rad/s every 5 s, left and right in turn."""
    turn = np.exp(-(((t % 5 - 3) / 0.35) ** 2))
    return 2.2 - 1.5 * turn, 3.0 * turn * np.where(t % 10 < 5, 1, -1)


def weave(t: Array) -> tuple[Array, Array]:
    """From rest to 1.5 m/s, nearly straight."""
    return 1.5 * np.tanh(t), 0.2 * np.cos(2 * t)


class Drive:
    """The true motion, and what the sensors sense. Boxes are rows of x, y, yaw, half length, half width, height."""

    def __init__(self, script: Script, duration: float, boxes: Array | None = None, seed: int = 0) -> None:
        self.random = np.random.default_rng(seed)
        self.duration = duration
        self.t = np.arange(0, duration + 2 * SWEEP, TICK)
        self.speed, self.yaw_rate = script(self.t)
        yaw = integral(self.yaw_rate)
        x, y = integral(self.speed * np.cos(yaw)), integral(self.speed * np.sin(yaw))
        self.position = np.column_stack([x, y, np.zeros_like(x)])
        sway = [0.01 * self.speed * np.sin(rate * self.t) for rate in (5.0, 7.0)]
        self.rotation = Rotation.from_euler("xyz", np.column_stack([*sway, yaw]))
        self.distance = float(integral(self.speed)[round(duration / TICK)])
        self.boxes = self.scatter() if boxes is None else boxes

    def scatter(self) -> Array:
        path = self.position[::100, :2]
        count = int(self.distance) + 30
        centres = path[self.random.integers(len(path), size=count)] + self.random.uniform(-18, 18, (count, 2))
        shapes = self.random.uniform([0, 0.2, 0.2, 0.5], [np.pi, 3.0, 1.0, 4.0], (count, 4))
        room = np.linalg.norm(centres[:, None] - path, axis=2).min(axis=1) - np.hypot(shapes[:, 1], shapes[:, 2])
        return np.column_stack([centres, shapes])[room > 0.8]

    def pose(self, t: float, mount: Mount | None = None) -> Array:
        """The base, or a sensor on it, as a 4 x 4 matrix."""
        tick = round(t / TICK)
        base = matrix(self.position[tick], self.rotation[tick])
        return base if mount is None else base @ matrix(mount.position, mount.rotation)

    def imu(self) -> Iterator[tuple[float, Array, Array]]:
        """Times, rates and specific forces, at 200 Hz."""
        place, turned = self.position + self.rotation.apply(IMU.position), self.rotation * IMU.rotation
        ticks = np.arange(5, round(self.duration / TICK) + 10, 5)
        acceleration = (place[ticks + 1] - 2 * place[ticks] + place[ticks - 1]) / TICK**2
        force = turned[ticks].inv().apply(acceleration + np.array([0, 0, 9.81]))
        rate = (turned[ticks - 1].inv() * turned[ticks + 1]).as_rotvec() / (2 * TICK)
        rate += self.random.normal([0.01, -0.02, 0.015], 0.005, rate.shape)
        force += self.random.normal([0.15, -0.1, 0.2], 0.05, force.shape)
        return zip(self.t[ticks], rate, force, strict=True)

    def wheels(self) -> Iterator[tuple[float, Array]]:
        """Times, and the left and right speeds in rad/s, at 50 Hz."""
        ticks = np.arange(2, round(self.duration / TICK), 20)
        rims = self.speed[ticks, None] + self.yaw_rate[ticks, None] * np.array([-TRACK / 2, TRACK / 2])
        return zip(self.t[ticks], self.random.normal(rims / WHEEL_RADIUS, 0.1), strict=True)

    def scans(self, columns: int = 500) -> Iterator[tuple[float, Array, Array]]:
        """Stamps, points in the lidar's frame of their own moments, and their times after the stamp."""
        azimuth = np.repeat(np.arange(columns) * 2 * np.pi / columns, 16)
        elevation = np.tile(np.radians(np.linspace(-15, 15, 16)), columns)
        level = np.cos(elevation)
        beams = np.column_stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)])
        offsets = np.round(azimuth / (2 * np.pi) * SWEEP / TICK - 0.499).astype(int)
        mounted, turns = LIDAR.rotation.apply(beams), self.rotation.as_matrix()
        for first in range(0, round(self.duration / TICK), round(SWEEP / TICK)):
            ticks = first + offsets
            origins = self.position[ticks] + turns[ticks] @ LIDAR.position
            ranges = self.cast(origins, np.einsum("nij,nj->ni", turns[ticks], mounted))
            hit = ranges < MAX_RANGE
            yield first * TICK, beams[hit] * self.random.normal(ranges[hit], 0.02)[:, None], offsets[hit] * TICK

    def cast(self, origins: Array, directions: Array) -> Array:
        ranges = np.where(directions[:, 2] < 0, origins[:, 2] / np.maximum(-directions[:, 2], 1e-9), np.inf)
        heading = directions[:, :2] / np.linalg.norm(directions[:, :2], axis=1, keepdims=True)
        for x, y, yaw, length, width, height in self.boxes:
            towards, reach = np.array([x, y]) - origins[0, :2], np.hypot(length, width) + 0.5
            gap = towards @ towards - reach**2
            if gap > MAX_RANGE**2:
                continue
            near = np.flatnonzero(heading @ towards > (np.sqrt(gap) if gap > 0 else -np.inf))
            turn = np.array([[np.cos(yaw), -np.sin(yaw), 0], [np.sin(yaw), np.cos(yaw), 0], [0, 0, 1]])
            start, along = (origins[near] - [x, y, 0]) @ turn, directions[near] @ turn + 1e-12
            one, other = ([-length, -width, 0] - start) / along, ([length, width, height] - start) / along
            entry, leave = np.minimum(one, other).max(axis=1), np.maximum(one, other).min(axis=1)
            ranges[near] = np.where((entry > 0) & (entry < leave), np.minimum(ranges[near], entry), ranges[near])
        return ranges


def corridor() -> Array:
    """Two bare walls 2.4 m apart, whose ends are out of range."""
    return np.array([[0, y, 0, 200, 0.1, 3] for y in (-1.2, 1.4)])


def integral(values: Array) -> Array:
    return (np.cumsum(values) - (values + values[0]) / 2) * TICK


def matrix(position: Array, rotation: Rotation) -> Array:
    pose = np.eye(4)
    pose[:3, :3], pose[:3, 3] = rotation.as_matrix(), position
    return pose
