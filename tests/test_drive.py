"""A clicked goal, from outside."""

import math

import pytest
from checks import BESIDE, FAR, assert_arrived, shared
from conftest import Rig
from geometry_msgs.msg import PoseWithCovarianceStamped
from rig.client import LATCHED
from rig.geometry import Pose
from rig.trips import Clicks


@pytest.mark.parametrize("robot", ["sdd", "skdd", "tdd"])
def test_each_robot_drives_through_a_world_it_has_not_seen(rig: Rig, robot: str) -> None:
    _, client = rig.ready(robot)
    estimates = client.listen(PoseWithCovarianceStamped, "amcl_pose", LATCHED)
    assert_arrived(client, Clicks(client).drive(FAR), FAR)
    client.run(0.5)
    estimate = Pose.of(estimates[-1].pose.pose)
    assert estimate.distance(FAR) <= 0.05
    assert estimate.turn(FAR) <= 0.05
    assert client.node.count_subscribers("ground_truth") == 1, "only the test may read the truth"


def test_it_crosses_a_real_map(rig: Rig) -> None:
    depot, goal = str(shared("maps/depot/depot.yaml")), Pose(20.8, 5.2, 1.57)
    _, client = rig.ready("sdd", {"ros.simulation.world": depot, "ros.map": depot, "ros.simulation.start": "-5,-5.8,0"})
    assert_arrived(client, Clicks(client).drive(goal), goal)


def test_a_goal_may_be_in_any_known_frame(rig: Rig) -> None:
    _, client = rig.ready("sdd", {"ros.simulation.start": f"0.8,0,{-math.pi / 2}"})
    clicks = Clicks(client)
    assert_arrived(client, clicks.drive(Pose(1.2, 0.0, math.pi / 2 - 1).stamped("lidar_link")), BESIDE)
    assert_arrived(client, clicks.drive(Pose(0.0, 0.0, 0.0).stamped("/odom")), Pose(0.8, 0.0, -math.pi / 2))
