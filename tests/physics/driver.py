"""Sends the stack from goal to goal on a plant, and scores each trip by the plant's truth."""

from collections.abc import Iterator, Mapping
from contextlib import closing, contextmanager
from dataclasses import dataclass

import numpy as np
from action_msgs.msg import GoalStatus
from conftest import Rig
from geometry_msgs.msg import PoseWithCovarianceStamped
from nav_msgs.msg import Odometry
from rig.client import Client
from rig.geometry import Pose, seconds
from rig.stack import NAVIGATION
from rig.trips import Action
from trajectory_msgs.msg import JointTrajectory

from . import tracking
from .base import Base
from .engine import Engine
from .model import Array, Model
from .plant import Plant


@dataclass(frozen=True)
class Leg:
    failure: str
    """Empty if the robot truly arrived, and has touched nothing."""
    duration: float
    miss: float
    """The true distance from the goal at the end (m)."""
    errors: Array
    """The distance of the odometry's pose from the running trajectory, at each of its messages (m)."""


class Driver:
    def __init__(self, client: Client, plant: Plant) -> None:
        self.client, self.plant = client, plant
        start = plant.state.pose.stamped()
        told = PoseWithCovarianceStamped(header=start.header)
        told.pose.pose = start.pose
        client.publisher(PoseWithCovarianceStamped, "initialpose").publish(told)
        client.wait_ready(NAVIGATION)
        self.action = Action(client)
        self.trajectories: list[JointTrajectory] = []
        self.estimates: list[tuple[float, complex]] = []
        plant.inbox.listen(JointTrajectory, "trajectory", self.trajectories.append, 100)
        plant.inbox.listen(Odometry, "odom", self.on_odometry, 100)

    def on_odometry(self, odometry: Odometry) -> None:
        position = odometry.pose.pose.position
        self.estimates.append((seconds(odometry.header.stamp), complex(position.x, position.y)))

    def go(self, goal: Pose) -> Leg:
        self.trajectories.clear()
        self.estimates.clear()
        began = self.client.now
        status, result = self.action.go(goal).end()
        state = self.plant.state
        miss, turn = state.pose.distance(goal), state.pose.turn(goal)
        if state.touched:
            failure = "contact"
        elif status != GoalStatus.STATUS_SUCCEEDED:
            failure = f"gave up: {result.error_msg}"
        else:
            failure = f"stopped {miss:.2f} m and {turn:.2f} rad off" if miss > 0.1 or turn > 0.1 else ""
        times, places = map(np.array, zip(*self.estimates, strict=True))
        return Leg(failure, self.client.now - began, miss, tracking.errors(self.trajectories, times, places))


@contextmanager
def driving(
    rig: Rig, robot: Model, engine: Engine, seed: int = 0, settings: Mapping[str, object] | None = None
) -> Iterator[Driver]:
    """The seven nodes, with no map, ready for a goal on this engine. `settings` lie over the robot file."""
    with closing(engine):
        rig.stack(robot.name, settings).start(NAVIGATION)
        client = rig.client(lockstep=False)
        with closing(Plant(client, Base(robot, settings or {}), engine, seed)) as plant:
            yield Driver(client, plant)
