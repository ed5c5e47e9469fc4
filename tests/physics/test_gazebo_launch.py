"""What gazebo.launch.xml would start. Gazebo's packages are stand-ins, so nothing is run."""

import os
import subprocess
from pathlib import Path
from typing import Any

import pytest
import yaml
from rig.stack import NAVIGATION, PREFIX, ROOT

from .model import Model, expand

PROGRAMS = {
    "ros_gz_sim": "create",
    "ros_gz_bridge": "parameter_bridge",
    "robot_state_publisher": "robot_state_publisher",
    "rviz2": "rviz2",
}
# Shows what Gazebo would be started with.
GZ_SIM_LAUNCH = """from launch import LaunchDescription
from launch.substitutions import LaunchConfiguration
from launch_ros.actions import Node

def generate_launch_description():
    told = {"gz_args": LaunchConfiguration("gz_args")}
    return LaunchDescription([Node(package="ros_gz_sim", executable="create", name="gazebo", parameters=[told])])
"""


def resolve(prefix: Path, *arguments: str) -> dict[str, Any]:
    for package, program in PROGRAMS.items():
        index = f"share/ament_index/resource_index/packages/{package}"
        for file in (index, f"lib/{package}/{program}", f"share/{package}/package.xml"):
            (prefix / file).parent.mkdir(parents=True, exist_ok=True)
            (prefix / file).touch(0o755)
    (prefix / "share/ros_gz_sim/launch").mkdir()
    (prefix / "share/ros_gz_sim/launch/gz_sim.launch.py").write_text(GZ_SIM_LAUNCH)
    environment = {**os.environ, "AMENT_PREFIX_PATH": f"{prefix}:{PREFIX}:{os.environ['AMENT_PREFIX_PATH']}"}
    command = ["play_launch", "dump", "-o", "model.yaml", "launch", str(ROOT / "launch/gazebo.launch.xml"), *arguments]
    subprocess.run(command, cwd=prefix, env=environment, check=True)
    return dict(yaml.safe_load((prefix / "model.yaml").read_text())["structure"]["nodes"])


@pytest.mark.parametrize("name", ["sdd", "skdd", "tdd", "jackal"])
def test_nodes_and_parameters(name: str, tmp_path: Path) -> None:
    nodes = resolve(tmp_path, f"robot:={name}", "namespace:=r1", "gui:=false")
    others = ("robot_state_publisher", "spawner", "bridge", "rviz")
    assert set(nodes) == {"/gazebo", *(f"/r1/{node}" for node in (*NAVIGATION, *others))}

    *options, world = nodes["/gazebo"]["params"]["gz_args"].split(maxsplit=3)
    assert options == ["-r", "-s", "--headless-rendering"] and Path(world.strip('"')).is_file()
    assert Path(nodes["/r1/bridge"]["params"]["config_file"]).samefile(ROOT / "config/gazebo/bridge.yaml")
    description = nodes["/r1/robot_state_publisher"]["params"]["robot_description"]
    assert description.partition("<robot")[2].split() == expand(name).partition("<robot")[2].split()
    for node in NAVIGATION:
        robot, overlay = nodes[f"/r1/{node}"]["params_files"]
        overlay = yaml.safe_load(overlay)["/**"]["ros__parameters"]
        assert robot == (ROOT / f"config/robots/{name}.yaml").read_text()
        assert overlay["robot"]["command"] == "twist"
        assert overlay["ros"]["lidar"] == ("scan" if Model(name).lidar.is_flat else "points")
        assert nodes[f"/r1/{node}"]["params"]["use_sim_time"] is True
