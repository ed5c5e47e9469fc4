"""Faults at full speed. The robot touches nothing, says why, and finishes its goal once the fault is gone."""

import math
import signal
from pathlib import Path

import pytest
from action_msgs.msg import GoalStatus
from checks import (
    BESIDE,
    NEAR,
    assert_arrived,
    assert_untouched,
    failure_code,
    known_room,
    tell_pose,
    wait_full_speed,
    wait_rest,
)
from conftest import Rig
from geometry_msgs.msg import Twist
from nav2_msgs.action import NavigateToPose
from rig.client import Client
from rig.geometry import Pose
from rig.stack import EVERYTHING, NAVIGATION, Stack
from rig.trips import Action, Clicks, Trip
from rosgraph_msgs.msg import Clock
from sensor_msgs.msg import Imu, JointState, LaserScan
from stand_ins import Localizer, Relay
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

SENSORS = {"scan": LaserScan, "imu": Imu, "joint_states": JointState}
# Seconds in which the robot is at rest after losing a node: the time-outs on the way, then braking.
STOPPING = 3.5
# Who misses each node, and the word for it.
WITNESSES = {
    "odometry": ("controller", "odom"),
    "mapper": ("navigator", "map"),
    "global_planner": ("navigator", "planner"),
    "optimizer": ("navigator", "optimizer"),
    "icr_estimator": ("controller", "/icr"),
    "controller": ("navigator", "controller"),
    "navigator": ("global_planner", "navigator"),
}
# Simulated seconds for a restarted node to rejoin. Discovery can take many real seconds, and the clock runs fast.
REJOINING = 900.0


def set_off(client: Client) -> Trip:
    trip = Action(client).go(NEAR)
    wait_full_speed(client)
    client.said.clear()
    return trip


def with_relays(rig: Rig, kinds: dict[str, type]) -> tuple[Stack, Client, dict[str, Relay]]:
    """A ready stack whose simulator speaks these topics through the test."""
    stack, client = rig.stack(), rig.client()
    relays = {topic: Relay(client, kind, f"raw/{topic}", topic) for topic, kind in kinds.items()}
    stack.start(["simulator"], {topic: f"raw/{topic}" for topic in kinds})
    stack.start(NAVIGATION)
    client.wait_ready()
    return stack, client, relays


@pytest.mark.parametrize("node", NAVIGATION)
def test_a_node_is_frozen(rig: Rig, node: str) -> None:
    stack, client = rig.ready()
    trip = set_off(client)
    stack.send(node, signal.SIGSTOP)
    client.run(2.0)
    stack.send(node, signal.SIGCONT)
    client.wait_said(*WITNESSES[node], within=2)
    assert_arrived(client, trip.end(), NEAR)


@pytest.mark.parametrize("node", NAVIGATION)
def test_a_node_is_killed_and_restarted(rig: Rig, node: str) -> None:
    stack, client = rig.ready("sdd", {"navigator.patience": REJOINING})
    trip = set_off(client)
    stack.kill(node)
    if node != "icr_estimator":
        wait_rest(client, STOPPING)
        assert client.truth.pose.distance(NEAR) > 0.5
    client.wait_said(*WITNESSES[node], within=3)
    stack.start([node])
    if node == "navigator":
        assert failure_code(trip) == 207
        service = NavigateToPose.Impl.GetResultService
        asked_again = client.call(service, "navigate_to_pose/_action/get_result", goal_id=trip.handle.goal_id)
        assert asked_again.result.error_code == 207
        client.run(2.0)
        trip = Action(client).go(NEAR)
    assert_arrived(client, trip.end(REJOINING), NEAR)


def test_odometry_finds_its_place_in_a_given_map_again(rig: Rig, tmp_path: Path) -> None:
    stack, client = rig.ready("skdd", {**known_room(tmp_path), "navigator.patience": REJOINING})
    trip = set_off(client)
    client.run(0.5)
    stack.kill("odometry")
    wait_rest(client, STOPPING)
    stack.start(["odometry"])
    assert_arrived(client, trip.end(REJOINING), NEAR)


def test_a_robot_that_lost_both_pose_and_map_waits_to_be_told(rig: Rig) -> None:
    stack, client = rig.ready("sdd", {"navigator.patience": REJOINING})
    trip = set_off(client)
    for node in ("odometry", "mapper"):
        stack.kill(node)
    stack.start(["odometry", "mapper"])
    client.wait_said("odometry", "restarted", within=REJOINING)
    wait_rest(client, STOPPING)
    client.run(1.0)
    resting = client.truth.pose
    client.run(3.0)
    assert client.truth.pose.distance(resting) < 0.01
    tell_pose(client, resting)
    assert_arrived(client, trip.end(REJOINING), NEAR)


def test_nodes_that_are_told_to_exit_leave_things_in_order(rig: Rig) -> None:
    stack, client = rig.ready()
    commands = client.listen(Twist, "cmd_vel")
    trip = set_off(client)
    assert commands[-1].linear.x > 0.5
    assert stack.kill("controller", signal.SIGTERM) == 0
    client.wait("a command of zero", lambda: commands[-1] == Twist(), 60)
    assert stack.kill("navigator", signal.SIGINT) == 0
    status, result = trip.end()
    assert (status, result.error_code) == (GoalStatus.STATUS_ABORTED, 207)
    assert_untouched(client)


@pytest.mark.parametrize("order", [EVERYTHING[::-1], (*EVERYTHING[2::3], *EVERYTHING[1::3], *EVERYTHING[::3])])
def test_the_nodes_start_in_any_order(rig: Rig, order: tuple[str, ...]) -> None:
    stack, client = rig.stack("sdd", {"ros.simulation.speed": 3.0}), rig.client()
    for node in order:
        stack.start([node])
        client.wait(node, lambda node=node: node in client.status, 120)  # type: ignore[misc]
    client.wait_ready()
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)


@pytest.mark.parametrize("fault", ["silent", "late", "repeat"])
@pytest.mark.parametrize(("topic", "word"), [("scan", "lidar"), ("imu", "IMU"), ("joint_states", "wheel")])
def test_a_sensor_fails(rig: Rig, topic: str, word: str, fault: str) -> None:
    _, client, relays = with_relays(rig, {topic: SENSORS[topic]})
    trip = set_off(client)
    relays[topic].fault = fault
    client.run(2.5)
    if topic == "scan":
        assert abs(client.truth.speed) < 0.01, "a blind robot stops"
    client.wait_said("odometry", word, within=0)
    relays[topic].fault = ""
    assert_arrived(client, trip.end(), NEAR)


@pytest.mark.parametrize("fault", ["silent", "late", "repeat"])
def test_the_users_transform_fails(rig: Rig, fault: str) -> None:
    stack, client = rig.stack("sdd", {"ros.localization": "external", "robot.max_speed": 0.9}), rig.client()
    Localizer(client, "raw/tf")
    relay = Relay(client, TFMessage, "raw/tf", "tf", lateness=3.0)
    stack.start()
    client.wait_ready()
    far = Pose(9.0, 0.0, 0.0)
    trip = Action(client).go(far)
    client.wait("speed", lambda: client.truth.speed > 0.7)
    relay.fault = fault
    client.wait_said("odometry", "map -> odom", "old", within=3)
    wait_rest(client, STOPPING)
    assert client.truth.pose.distance(far) > 0.5
    relay.fault = ""
    assert_arrived(client, trip.end(), far)


def test_the_clock_pauses(rig: Rig) -> None:
    stack, client = rig.ready()
    trip = set_off(client)
    stack.send("simulator", signal.SIGSTOP)
    for node in NAVIGATION:
        client.wait_said(node, "/clock", "stopped")
    stack.send("simulator", signal.SIGCONT)
    assert_arrived(client, trip.end(), NEAR)


def test_the_clock_jumps_back(rig: Rig) -> None:
    stack, client = rig.stack(), rig.client(lockstep=False)
    stamped = {**SENSORS, "clock": Clock}
    relays = [Relay(client, kind, f"raw/{topic}", topic) for topic, kind in stamped.items()]
    acks = Relay(client, Header, "clock_ack", "raw/clock_ack")

    def shift(seconds: int) -> None:
        acks.shift = -seconds
        for relay in relays:
            relay.shift = seconds

    # As large as the time of day, which must lose no precision anywhere.
    shift(1_900_000_500)
    stack.start(["simulator"], {topic: f"raw/{topic}" for topic in [*stamped, "clock_ack"]})
    stack.start(NAVIGATION)
    client.wait_ready()
    trip = set_off(client)
    shift(1_900_000_000)
    client.wait_said("odometry", "clock jumped", within=3)
    assert_arrived(client, trip.end(), NEAR)


def test_a_flood_of_goals_ends_at_the_newest(rig: Rig) -> None:
    _, client = rig.ready()
    clicks, first = Clicks(client), set_off(client)

    def flood() -> None:
        for index in range(4):
            client.click(Pose(4.0 + 0.2 * index, 1.2 - 3.6 * (round(client.now * 50) % 2), math.pi * index / 2))

    client.on_tick.append(flood)
    client.run(2.0)
    client.on_tick.remove(flood)
    client.run(0.1)
    assert first.end()[0] == GoalStatus.STATUS_ABORTED
    assert_arrived(client, clicks.drive(NEAR), NEAR)
    assert max(len(statuses.status_list) for statuses in clicks.statuses) <= 66


def test_a_flood_of_scans_does_no_harm(rig: Rig) -> None:
    _, client, relays = with_relays(rig, {"scan": LaserScan})
    trip = set_off(client)
    relays["scan"].fault = "flood"
    assert_arrived(client, trip.end(), NEAR)


def test_a_lidar_at_ten_times_the_rate_does_no_harm(rig: Rig) -> None:
    _, client = rig.ready("sdd", {"simulator.lidar.rate": 100.0})
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
