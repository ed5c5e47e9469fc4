"""A URDF in an SDF world, in the Gazebo Classic that scripts/test-gazebo installs."""

import os
import socket
import subprocess
import tempfile
import xml.etree.ElementTree as ET
from pathlib import Path

import numpy as np
from rig.geometry import Pose
from rig.stack import ROOT

from .engine import STEPS_PER_TICK, TICK, State, rotation_matrix
from .model import Array, Model, child
from .worlds import Obstacle

SYSTEM = os.environ.get("DDNAV_GAZEBO_ROOT", "")
"""The root folder of a Debian 11 with Gazebo and our bridge."""
WORLDS = ROOT / "config" / "gazebo" / "worlds"
STEP, SCAN = 0, 1
# The default pyramid would make friction depend on the heading.
PHYSICS = f"""<physics type="ode">
  <max_step_size>{TICK / STEPS_PER_TICK}</max_step_size><real_time_update_rate>0</real_time_update_rate>
  <ode><solver><friction_model>cone_model</friction_model></solver></ode>
</physics>"""


class GazeboEngine:
    sweeps = False

    def __init__(self, robot: Model, world: ET.Element, start: Pose, seed: int = 0) -> None:
        self.axles = len(robot.axles)
        self.scan_shape = (len(robot.lidar.elevations), len(robot.lidar.azimuths))
        self.folder = tempfile.TemporaryDirectory(dir=Path(SYSTEM, "tmp"))
        outside = Path(self.folder.name)
        inside = "/" / outside.relative_to(SYSTEM)
        (outside / "robot.urdf").write_bytes(ET.tostring(for_classic(robot.urdf)))
        converted = subprocess.check_output(confined(inside, "gz", "sdf", "-p", f"{inside}/robot.urdf"))
        model = child(ET.fromstring(converted), "model")
        (outside / "world.sdf").write_bytes(ET.tostring(populated(world, model, robot, start)))
        self.socket, theirs = socket.socketpair()
        with theirs:
            server = confined(inside, "gzserver", "--seed", str(seed + 1), f"{inside}/world.sdf")
            self.server = subprocess.Popen(server, stdin=theirs.fileno())
        self.socket.settimeout(300)
        self.replies = self.socket.makefile("rb")

    def step(self, axle_speeds: Array) -> State:
        reply = self.ask(STEP, axle_speeds, 14 + self.axles)
        touched, turn, position, velocity, spin, speeds = np.split(reply, [1, 5, 8, 11, 14])
        return State(position, rotation_matrix(*turn), velocity, spin, speeds, bool(touched[0]))

    def ranges(self, azimuths: slice) -> Array:
        rings, beams = self.scan_shape
        return self.ask(SCAN, np.zeros(self.axles), rings * beams).reshape(rings, beams).T[azimuths]

    def ask(self, kind: int, speeds: Array, count: int) -> Array:
        self.socket.sendall(np.append(kind, speeds).tobytes())
        reply = np.frombuffer(self.replies.read(8 * count))
        assert len(reply) == count, "gzserver has ended"
        return reply

    def close(self) -> None:
        self.replies.close()
        self.socket.close()
        self.server.kill()
        self.server.wait()
        self.folder.cleanup()


def confined(home: Path, *command: str) -> list[str]:
    """The command in Gazebo's own system. It has only a loopback of its own, because Gazebo multicasts."""
    namespaces = ["unshare", "--net", "--pid", "--kill-child", f"--mount-proc={SYSTEM}/proc"]
    settings = [f"HOME={home}", "PATH=/usr/bin", "GAZEBO_MODEL_DATABASE_URI=", "ALSOFT_DRIVERS=null"]
    settings += ["GAZEBO_MASTER_URI=http://127.0.0.1:11345", "GAZEBO_IP=127.0.0.1", "IGN_IP=127.0.0.1"]
    loopback = ["sh", "-c", 'ip link set lo up && exec "$@"', "sh"]
    return [*namespaces, *loopback, "chroot", SYSTEM, "env", "-i", *settings, *command]


def remove(parent: ET.Element, path: str) -> None:
    for element in parent.findall(path):
        parent.remove(element)


def for_classic(urdf: str) -> ET.Element:
    """Without Harmonic's systems, and with a lidar that needs no graphics and scans only when asked."""
    robot = ET.fromstring(urdf)
    remove(robot, "gazebo[plugin]")
    remove(robot, "gazebo[@reference='imu_link']")
    lidar = child(robot, "gazebo/sensor")
    lidar.set("type", "ray")
    remove(lidar, "gz_frame_id")
    child(lidar, "always_on").text = "false"
    return robot


def populated(sdf: ET.Element, model: ET.Element, robot: Model, start: Pose) -> ET.Element:
    world = child(sdf, "world")
    remove(world, "plugin")
    remove(world, "physics")
    model.set("name", "robot")
    ET.SubElement(model, "pose").text = f"{start.x} {start.y} 0 0 0 {start.yaw}"
    world.extend([ET.fromstring(PHYSICS), model])
    bridge = ET.SubElement(world, "plugin", name="bridge", filename="/opt/libbridge.so")
    ET.SubElement(bridge, "steps_per_tick").text = str(STEPS_PER_TICK)
    for axle, torque in zip(robot.axles, robot.torques, strict=True):
        ET.SubElement(bridge, "axle", joint=axle, torque=str(torque))
    return sdf


def shipped_world(name: str) -> ET.Element:
    return ET.parse(WORLDS / f"{name}.sdf").getroot()


def world_of_posts(posts: list[Obstacle]) -> ET.Element:
    """The ground of a shipped world, with these cylinders in place of its obstacles."""
    sdf = shipped_world("clutter")
    link = child(sdf, "world/model[@name='obstacles']/link")
    del link[:]
    for index, post in enumerate(posts):
        pose = f"<pose>{post.pose.x} {post.pose.y} {post.height / 2} 0 0 0</pose>"
        shape = f"<cylinder><radius>{post.reach}</radius><length>{post.height}</length></cylinder>"
        link.append(ET.fromstring(f'<collision name="post_{index}">{pose}<geometry>{shape}</geometry></collision>'))
    return sdf
