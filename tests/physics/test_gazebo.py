"""The URDFs and the shipped worlds in Gazebo Classic. Run by `scripts/test --gazebo`."""

from contextlib import closing

import pytest
import yaml
from conftest import Rig
from rig.geometry import Pose

from .checks import assert_sees_and_feels
from .driver import driving
from .gazebo_engine import SYSTEM, WORLDS, GazeboEngine, shipped_world, world_of_posts
from .model import Model
from .worlds import Obstacle

pytestmark = pytest.mark.skipif(not SYSTEM, reason="run by scripts/test --gazebo")
START = Pose(0, 0, 0)


def as_launched(robot: Model) -> dict[str, object]:
    """What gazebo.launch.xml lays over the robot file."""
    file = WORLDS.parent / ("scan.yaml" if robot.lidar.is_flat else "points.yaml")
    sections = yaml.safe_load(file.read_text())["/**"]["ros__parameters"]
    return {f"{name}.{key}": value for name, section in sections.items() for key, value in section.items()}


@pytest.mark.parametrize("name", ["sdd", "skdd", "tdd"])
@pytest.mark.parametrize(("world", "goal"), [("clutter", Pose(8.5, 1, 0)), ("trap", Pose(8.5, 0, 1.57))])
def test_a_goal_among_obstacles(rig: Rig, name: str, world: str, goal: Pose) -> None:
    robot = Model(name)
    with driving(rig, robot, GazeboEngine(robot, shipped_world(world), START), settings=as_launched(robot)) as driver:
        leg = driver.go(goal)
    print(f"{name} in {world}: {leg.duration:.1f} s, {leg.miss:.3f} m off, tracking error {leg.errors.mean():.3f} m")
    assert not leg.failure


@pytest.mark.parametrize("name", ["skdd", "jackal"])
def test_a_post_is_seen_and_felt_where_it_stands(name: str) -> None:
    robot = Model(name)
    with closing(GazeboEngine(robot, world_of_posts([Obstacle(Pose(1.25, 0, 0), 0.5)]), START)) as engine:
        assert_sees_and_feels(robot, engine, 1.0)
