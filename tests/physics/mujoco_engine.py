"""A URDF among obstacles, in MuJoCo."""

import math
from typing import Any

import mujoco
import numpy as np
from rig.geometry import Pose

from .engine import STEPS_PER_TICK, TICK, State
from .model import Array, Model
from .worlds import Obstacle

# Collision masks. A pair of shapes is tested if one's type shares a bit with the other's affinity.
GROUND, OBSTACLES = 1, 2
SEEN_BY_LIDAR = np.array([1, 0, 0, 0, 0, 0], dtype=np.uint8)
UNSEEN_GROUP = 3
SOFTNESS = 0.05
"""The tyres' time constant (s). Less makes a skidding robot hop, more makes a rolling one drift."""
SPHERE, CYLINDER, BOX = mujoco.mjtGeom.mjGEOM_SPHERE, mujoco.mjtGeom.mjGEOM_CYLINDER, mujoco.mjtGeom.mjGEOM_BOX


class MujocoEngine:
    sweeps = True

    def __init__(self, robot: Model, obstacles: list[Obstacle], start: Pose, seed: int = 0) -> None:
        spec = mujoco.MjSpec.from_string(robot.urdf)
        spec.compiler.fusestatic = False
        spec.option.timestep = TICK / STEPS_PER_TICK
        spec.option.integrator = mujoco.mjtIntegrator.mjINT_IMPLICITFAST
        # The default pyramid would make friction depend on the heading.
        spec.option.cone = mujoco.mjtCone.mjCONE_ELLIPTIC
        add_contacts(spec, robot)
        add_motors(spec, robot)
        add_world(spec, obstacles)
        base = spec.body("base_link")
        base.add_freejoint()
        base.pos, base.quat = [start.x, start.y, 0], quaternion(start.yaw)
        self.model = spec.compile()
        self.data = mujoco.MjData(self.model)
        self.ground = self.model.geom("ground").id
        self.axles = [self.model.joint(name).dofadr[0] for name in robot.axles]
        self.base, self.head = self.data.body("base_link"), self.data.body("lidar_link")
        self.lidar, self.directions = robot.lidar, robot.lidar.directions()
        self.random = np.random.default_rng(seed)
        self.touched = False

    def step(self, axle_speeds: Array) -> State:
        self.data.ctrl[:] = axle_speeds
        for _ in range(STEPS_PER_TICK):
            mujoco.mj_step(self.model, self.data)
            self.touched |= any(self.ground not in pair for pair in self.data.contact.geom.tolist())
        mujoco.mj_kinematics(self.model, self.data)
        rotation, speeds = self.base.xmat.reshape(3, 3).copy(), self.data.qvel.copy()
        return State(
            self.base.xpos.copy(), rotation, speeds[:3], rotation @ speeds[3:6], speeds[self.axles], self.touched
        )

    def ranges(self, azimuths: slice) -> Array:
        rays = self.directions[azimuths] @ self.head.xmat.reshape(3, 3).T
        count = rays.size // 3
        ranges, hit = np.empty(count), np.empty(count, dtype=np.int32)
        mujoco.mj_multiRay(
            self.model, self.data, self.head.xpos, rays.ravel(), SEEN_BY_LIDAR, True, -1, hit, ranges, None, count,
            mujoco.mjMAXVAL,
        )  # fmt: skip
        ranges[(hit < 0) | (ranges > self.lidar.range_max)] = math.inf
        return (ranges + self.random.normal(0, self.lidar.noise, count)).reshape(rays.shape[:2])

    def close(self) -> None:
        pass


def quaternion(yaw: float) -> list[float]:
    return [math.cos(yaw / 2), 0, 0, math.sin(yaw / 2)]


def add_contacts(spec: Any, robot: Model) -> None:
    """The URDF's shapes meet obstacles. Wheels and casters meet the ground as soft balls, which do not chatter."""
    for shape in list(spec.geoms):
        shape.contype, shape.conaffinity, shape.group = OBSTACLES, 0, UNSEEN_GROUP
        friction = robot.friction(shape.parent.name)
        if friction is not None:
            ball = shape.parent.add_geom(type=SPHERE, size=[shape.size[0], 0, 0], density=0, group=UNSEEN_GROUP)
            ball.contype, ball.conaffinity, ball.priority = GROUND, 0, 1
            ball.condim, ball.friction[0] = (3, friction) if friction else (1, 1.0)
            ball.solref = [SOFTNESS, 1]


def add_motors(spec: Any, robot: Model) -> None:
    """Speed servos that reach their full torque at an error of 0.25 rad/s, behind a gearbox's inertia."""
    for axle, torque in zip(robot.axles, robot.torques, strict=True):
        spec.joint(axle).armature = 0.005 * torque
        motor = spec.add_actuator(target=axle, trntype=mujoco.mjtTrn.mjTRN_JOINT)
        motor.set_to_velocity(kv=torque / 0.25)


def add_world(spec: Any, obstacles: list[Obstacle]) -> None:
    add = spec.worldbody.add_geom
    add(name="ground", type=mujoco.mjtGeom.mjGEOM_PLANE, size=[0, 0, 1], contype=0, conaffinity=GROUND)
    for thing in obstacles:
        size = [thing.length, thing.width, thing.height] if thing.width else [thing.length, thing.height, 0]
        shape = add(type=BOX if thing.width else CYLINDER, size=np.array(size) / 2, contype=0, conaffinity=OBSTACLES)
        shape.pos, shape.quat = [thing.pose.x, thing.pose.y, thing.height / 2], quaternion(thing.pose.yaw)
