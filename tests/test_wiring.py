"""Bases, maps and poses that come from elsewhere, and what is said when they are wired wrongly."""

import math
import subprocess
import time
from pathlib import Path

import pytest
from checks import BESIDE, NEAR, assert_arrived, known_room, write_map
from conftest import Rig
from geometry_msgs.msg import Twist, TwistStamped
from nav2_msgs.srv import SaveMap
from nav_msgs.msg import OccupancyGrid
from rclpy.qos import qos_profile_sensor_data
from rig.client import LATCHED
from rig.geometry import Pose, seconds, stamp
from rig.stack import EVERYTHING, NAVIGATION, PREFIX
from rig.trips import Action
from sensor_msgs.msg import Imu, JointState, LaserScan, PointCloud2
from stand_ins import Localizer, WheelOdometry
from std_msgs.msg import Float64MultiArray, Header, String
from tf2_msgs.msg import TFMessage


def test_a_base_may_take_stamped_twists(rig: Rig) -> None:
    _, client = rig.ready("sdd", {"robot.command": "twist_stamped"})
    commands = client.listen(TwistStamped, "cmd_vel")
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)
    assert commands[-1].header.frame_id == "base_link"
    client.wait("a command of zero", lambda: commands[-1].twist == Twist(), 1)


def test_a_base_may_take_four_wheel_speeds(rig: Rig) -> None:
    joints = {"ros.left_joints": ["a", "b"], "ros.right_joints": ["c", "d"], "ros.commanded_joints": list("cadb")}
    _, client = rig.ready("sdd", {"robot.command": "wheels", **joints})
    commands = client.listen(Float64MultiArray, "wheel_commands")
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)
    assert all(command.data[:2] == command.data[2:] for command in commands)
    assert sum(command.data[1] - command.data[0] for command in commands) > 0, "it turned right"


def test_wrong_wiring_is_named_in_the_log_and_the_diagnostics(rig: Rig) -> None:
    stack, client = rig.stack("sdd", {"ros.map_topic": "floor"}), rig.client()

    def assert_named(node: str, *words: str) -> None:
        client.wait_said(node, *words, within=300)
        client.wait("the log", lambda: all(word in stack.log(node) for word in words), 300)

    stack.start(NAVIGATION)
    for node in NAVIGATION:
        assert_named(node, "/clock")
    away = {topic: f"unused/{topic}" for topic in ("cmd_vel", "imu", "tf_static", "joint_states")}
    stack.start(["simulator"], away)
    assert_named("controller", "cmd_vel", "no base subscribes")
    assert_named("mapper", "no transform from 'base_link'", "lidar_link")
    assert_named("mapper", "/floor", "no publisher")
    client.node.create_subscription(TwistStamped, "cmd_vel", lambda _: None, 1)
    client.node.create_publisher(OccupancyGrid, "floor", 1)
    client.node.create_publisher(Imu, "imu", 1)
    client.node.create_publisher(String, "joint_states", 1)
    assert_named("controller", "cmd_vel", "wrong type", "TwistStamped")
    assert_named("mapper", "/floor", "QoS mismatch")
    assert_named("odometry", "/imu", "silent")
    assert_named("odometry", "/joint_states", "wrong type", "sensor_msgs/msg/JointState")


def test_a_saved_map_can_be_given_back(rig: Rig, tmp_path: Path) -> None:
    stack, client = rig.ready()
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
    assert client.call(SaveMap, "map_saver/save_map", map_url=str(tmp_path / "served")).result
    assert not client.call(SaveMap, "map_saver/save_map", map_url=str(tmp_path / "served.yaml/below")).result
    client.wait_said("mapper", "save_map")
    subprocess.run([PREFIX / "lib/ddnav/save_map", tmp_path / "commanded.yaml"], env=stack.environment, check=True)
    assert (tmp_path / "served.pgm").exists()
    stack.stop()
    client.close()

    _, client = rig.ready("sdd", {"ros.map": str(tmp_path / "commanded.yaml"), "ros.simulation.start": str(NEAR)})
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)


def test_a_map_may_come_from_another_node(rig: Rig, tmp_path: Path) -> None:
    stack, client = (
        rig.stack("sdd", {"ros.simulation.world": str(write_map(tmp_path)), "ros.map_topic": "map"}),
        rig.client(),
    )
    given = OccupancyGrid(header=NEAR.stamped().header)
    given.info.resolution, given.info.width, given.info.height = 0.05, 200, 120
    given.info.origin = Pose(-2, -3, 0).stamped().pose
    pixels = (tmp_path / "room.pgm").read_bytes()[-200 * 120 :]
    given.data = [0 if pixels[row * 200 + column] else 100 for row in reversed(range(120)) for column in range(200)]
    client.node.create_publisher(OccupancyGrid, "map", LATCHED).publish(given)
    ours = client.listen(OccupancyGrid, "live_map", LATCHED)
    stack.start()
    client.wait_ready()
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
    assert (ours[-1].info.width, ours[-1].info.height) == (200, 120)
    assert client.node.count_publishers("map") == 1


@pytest.mark.parametrize(("odometry", "localization"), [("external", "own"), ("own", "external"), ("external",) * 2])
def test_the_user_may_provide_either_transform(rig: Rig, tmp_path: Path, odometry: str, localization: str) -> None:
    providers = {"ros.odometry": odometry, "ros.localization": localization, "ros.simulation.start": "-0.5,1,0.5"}
    stack, client = rig.stack("sdd", {**known_room(tmp_path), **providers}), rig.client()
    if odometry == "external":
        WheelOdometry(client)
    if localization == "external":
        Localizer(client)
    ours = client.listen(TFMessage, "our_tf")
    stack.start(node for node in EVERYTHING if node != "odometry")
    stack.start(["odometry"], {} if localization == "external" else {"tf": "our_tf"})
    client.wait_ready()
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
    assert client.node.count_publishers("odom") == 1
    assert client.node.count_publishers("amcl_pose") == (localization == "own")
    assert {link.child_frame_id for message in ours for link in message.transforms} <= {"odom"}


def test_clouds_of_two_megabytes_get_through(rig: Rig) -> None:
    _, client = rig.ready(
        "skdd", {"simulator.lidar.rings": 64, "simulator.lidar.beams": 2048, "ros.simulation.speed": 1}
    )
    client.run(1.0)
    client.said.clear()
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)
    assert not [message for message in client.said["controller"] if "stale" in message]


def test_a_driver_may_publish_clouds_best_effort(rig: Rig) -> None:
    stack, client = rig.stack("skdd"), rig.client()
    reliable = client.node.create_publisher(PointCloud2, "points", 1)
    stack.start(["simulator"], {"points": "raw/points"})
    stack.start(NAVIGATION)
    client.wait_said("mapper", "/points", "silent", within=120)
    client.node.destroy_publisher(reliable)
    best_effort = client.node.create_publisher(PointCloud2, "points", qos_profile_sensor_data)
    client.node.create_subscription(PointCloud2, "raw/points", best_effort.publish, 10, raw=True)
    client.wait_ready()
    assert_arrived(client, Action(client).go(BESIDE).end(), BESIDE)


def test_the_stack_runs_on_the_time_of_day(rig: Rig) -> None:
    """The robot stands in a round room and never moves, so a busy computer can only delay the outcome."""
    stack = rig.stack(
        "sdd", {"use_sim_time": False, "ros.wait_for_initial_pose": False, "robot.command": "twist_stamped"}
    )
    client = rig.client(lockstep=False)
    scans, wheels = (
        client.node.create_publisher(LaserScan, "scan", 1),
        client.node.create_publisher(JointState, "joint_states", 1),
    )
    commands = client.listen(TwistStamped, "cmd_vel")

    def sense() -> None:
        header = Header(stamp=stamp(time.time()), frame_id="base_link")
        wheels.publish(JointState(header=header, name=["left", "right"], velocity=[0.0, 0.0]))
        scans.publish(LaserScan(header=header, angle_increment=math.tau / 360, range_max=9.0, ranges=[3.0] * 360))

    client.node.create_timer(0.05, sense)
    client.node.create_timer(1.0, lambda: client.click(Pose(2.0, 0.0, 0.0)))
    stack.start(NAVIGATION)
    forwards = client.wait("a command to go", lambda: next((c for c in commands if c.twist.linear.x > 0.05), None))
    assert seconds(forwards.header.stamp) == pytest.approx(time.time(), abs=60)
