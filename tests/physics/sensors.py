"""An engine's readings as the messages that drivers send."""

import array

import numpy as np
from geometry_msgs.msg import TransformStamped, Vector3
from rig.geometry import stamp
from sensor_msgs.msg import Imu, JointState, LaserScan, PointCloud2, PointField
from std_msgs.msg import Header
from tf2_msgs.msg import TFMessage

from .engine import TICK, Engine, State, cross_matrix
from .model import Array, Model, number

GRAVITY = np.array([0, 0, -9.81])
ENCODER_NOISE = 0.05
"""Of a turning wheel (rad/s)."""


def vector3(values: Array) -> Vector3:
    x, y, z = values.tolist()
    return Vector3(x=x, y=y, z=z)


def mountings(robot: Model) -> TFMessage:
    def mounting(name: str) -> TransformStamped:
        message = TransformStamped(header=Header(frame_id="base_link"), child_frame_id=f"{name}_link")
        message.transform.translation = vector3(robot.origin(f"{name}_joint"))
        return message

    return TFMessage(transforms=[mounting("lidar"), mounting("imu")])


def encoders(robot: Model, now: float, state: State, random: np.random.Generator) -> JointState:
    noise = random.normal(0, ENCODER_NOISE, len(robot.axles)) * (abs(state.axle_speeds) > ENCODER_NOISE)
    return JointState(header=Header(stamp=stamp(now)), name=robot.axles, velocity=(state.axle_speeds + noise).tolist())


class Inertial:
    """An IMU with the URDF's noise and bias. Its accelerometer gives the mean over a tick, bumps and all."""

    def __init__(self, robot: Model, random: np.random.Generator) -> None:
        def deviations(kind: str) -> Array:
            parts = ("angular_velocity", "linear_acceleration")
            return np.array([[number(robot.imu, f"{part}/{axis}/noise/{kind}") for axis in "xyz"] for part in parts])

        self.random, self.lever = random, robot.origin("imu_joint")
        self.noise, self.bias = deviations("stddev"), random.normal(0, deviations("bias_stddev"))
        self.velocity = np.zeros(3)

    def read(self, now: float, state: State) -> Imu:
        before = self.velocity
        self.velocity = state.velocity + cross_matrix(*state.angular_velocity) @ state.rotation @ self.lever
        truth = np.array([state.angular_velocity, (self.velocity - before) / TICK - GRAVITY]) @ state.rotation
        turning, force = self.random.normal(truth + self.bias, self.noise)
        header = Header(stamp=stamp(now), frame_id="imu_link")
        return Imu(header=header, angular_velocity=vector3(turning), linear_acceleration=vector3(force))


class Scanner:
    """Gathers a lidar's beams into sweeps. Where the engine allows, a sweep takes time, and motion distorts it."""

    def __init__(self, robot: Model, engine: Engine) -> None:
        self.lidar, self.engine = robot.lidar, engine
        self.ticks, self.tick = round(1 / self.lidar.rate / TICK), 0
        self.directions = self.lidar.directions()
        self.ranges = np.empty(self.directions.shape[:2])
        self.beam_time = self.ticks * TICK / len(self.ranges) if engine.sweeps else 0.0

    def read(self, now: float) -> LaserScan | PointCloud2 | None:
        """To be called each tick."""
        count = len(self.ranges)
        beams = slice(count * self.tick // self.ticks, count * (self.tick + 1) // self.ticks)
        self.tick = (self.tick + 1) % self.ticks
        if self.engine.sweeps:
            self.ranges[beams] = self.engine.ranges(beams)
        elif self.tick == 0:
            self.ranges = self.engine.ranges(slice(None))
        if self.tick != 0:
            return None
        # The beams of one tick are cast together, at the middle of their share of the sweep.
        began = now - self.beam_time * count * (1 - 0.5 / self.ticks)
        header = Header(stamp=stamp(began), frame_id="lidar_link")
        return self.scan(header) if self.lidar.is_flat else self.cloud(header)

    def scan(self, header: Header) -> LaserScan:
        first, second, *_, last = self.lidar.azimuths.tolist()
        return LaserScan(
            header=header,
            angle_min=first,
            angle_max=last,
            angle_increment=second - first,
            time_increment=self.beam_time,
            scan_time=1 / self.lidar.rate,
            range_min=self.lidar.range_min,
            range_max=self.lidar.range_max,
            ranges=array.array("f", self.ranges.astype(np.float32).tobytes()),
        )

    def cloud(self, header: Header) -> PointCloud2:
        hit = np.isfinite(self.ranges)
        columns: list[np.ndarray] = [self.directions[hit] * self.ranges[hit, None]]
        if self.engine.sweeps:
            columns.append(np.nonzero(hit)[0] * self.beam_time)
        points = np.column_stack(columns).astype(np.float32)
        names = ("x", "y", "z", "time")[: points.shape[1]]
        return PointCloud2(
            header=header,
            height=1,
            width=len(points),
            fields=[
                PointField(name=name, offset=4 * index, datatype=PointField.FLOAT32, count=1)
                for index, name in enumerate(names)
            ],
            point_step=4 * len(names),
            row_step=points.nbytes,
            data=array.array("B", points.tobytes()),
        )
