"""Shows that an engine can fail a test: it sees obstacles, and notices contact."""

import numpy as np
import pytest

from .engine import Engine
from .model import Model


def assert_sees_and_feels(robot: Model, engine: Engine, distance: float) -> None:
    """Drives from the origin at something that begins `distance` metres ahead."""
    state = engine.step(np.zeros(len(robot.axles)))
    ahead = engine.ranges(slice(None))[len(robot.lidar.azimuths) // 2, len(robot.lidar.elevations) // 2]
    assert ahead == pytest.approx(distance - robot.origin("lidar_joint")[0], abs=0.04)
    for _ in range(1000):
        state = engine.step(np.full(len(robot.axles), 0.3 / robot.wheel_radius))
        if state.touched:
            break
    assert state.touched and state.pose.x == pytest.approx(distance - robot.half_size()[0], abs=0.01)
