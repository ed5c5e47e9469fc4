"""A robot as its URDF describes it."""

import json
import subprocess
import xml.etree.ElementTree as ET
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.typing import NDArray
from rig.stack import PREFIX, ROOT

Array = NDArray[np.float64]


def expand(name: str, *arguments: str) -> str:
    """A built-in robot's URDF. A warning is an error, as it is in a launch file."""
    source = ROOT / "urdf" / f"{name}.urdf.xacro"
    result = subprocess.run(["xacro", source, *arguments], capture_output=True, text=True, check=False)
    assert result.returncode == 0 and not result.stderr, result.stderr
    return result.stdout


def parameters(name: str) -> Any:
    """Every parameter of a built-in robot, defaults included, by dotted key."""
    return json.loads(subprocess.check_output([PREFIX / "bin/ddnav", "params", "--json", "--robot", name]))


def child(parent: ET.Element, path: str) -> ET.Element:
    found = parent.find(path)
    assert found is not None, f"<{parent.tag}> has no {path}"
    return found


def number(parent: ET.Element, path: str) -> float:
    return float(child(parent, path).text or "")


def vector(element: ET.Element, attribute: str) -> Array:
    return np.array(element.get(attribute, "0 0 0").split(), dtype=float)


@dataclass(frozen=True)
class Lidar:
    azimuths: Array
    elevations: Array
    rate: float
    range_min: float
    range_max: float
    noise: float

    @staticmethod
    def read(sensor: ET.Element) -> "Lidar":
        def angles(direction: str) -> Array:
            fan = child(sensor, f"ray/scan/{direction}")
            return np.linspace(number(fan, "min_angle"), number(fan, "max_angle"), int(number(fan, "samples")))

        paths = ("update_rate", "ray/range/min", "ray/range/max", "ray/noise/stddev")
        return Lidar(angles("horizontal"), angles("vertical"), *(number(sensor, path) for path in paths))

    @property
    def is_flat(self) -> bool:
        return len(self.elevations) == 1

    def directions(self) -> Array:
        """Unit vectors, by azimuth and then ring."""
        azimuth, elevation = np.meshgrid(self.azimuths, self.elevations, indexing="ij")
        level = np.cos(elevation)
        return np.stack([level * np.cos(azimuth), level * np.sin(azimuth), np.sin(elevation)], axis=-1)


class Model:
    """A built-in robot, with rollers for tracks."""

    def __init__(self, name: str) -> None:
        self.name = name
        self.urdf = expand(name, "tracks:=rollers")
        self.tree = ET.fromstring(self.urdf)
        self.lidar = Lidar.read(child(self.tree, "gazebo/sensor[@name='lidar']"))
        self.imu = child(self.tree, "gazebo/sensor/imu")
        axles = self.tree.findall("joint[@type='continuous']")
        self.axles = [axle.attrib["name"] for axle in axles]
        self.torques = [float(child(axle, "limit").attrib["effort"]) for axle in axles]
        self.on_left = np.array([self.origin(axle)[1] > 0 for axle in self.axles])
        self.wheel_radius = self.origin(self.axles[0])[2]

    def origin(self, joint: str) -> Array:
        """Where a joint is in base_link, which is the parent of them all."""
        return vector(child(self.tree, f"joint[@name='{joint}']/origin"), "xyz")

    def friction(self, link: str) -> float | None:
        text = self.tree.findtext(f"gazebo[@reference='{link}']/mu1")
        return None if text is None else float(text)

    def half_size(self) -> Array:
        """Half the length and width of the robot's deck."""
        deck = child(self.tree, "link[@name='chassis_link']/collision[2]/geometry/*")
        return vector(deck, "size")[:2] / 2 if deck.tag == "box" else np.full(2, float(deck.attrib["radius"]))
