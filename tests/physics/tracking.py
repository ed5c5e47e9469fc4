"""How far the robot was from the trajectory in force, worked out from the messages alone."""

import numpy as np
from numpy.polynomial import polynomial
from rig.geometry import seconds
from trajectory_msgs.msg import JointTrajectory

from .model import Array

# Takes value, rate and acceleration at 0 and then at 1 to the coefficients of the quintic through them.
HERMITE = np.linalg.inv(
    [polynomial.polyval(end, polynomial.polyder(np.eye(6), order)) for end in (0, 1) for order in range(3)]
)
SHARES = np.linspace(0, 1, 101)


def positions(trajectory: JointTrajectory, times: Array) -> Array:
    """The body's x + iy at these times since the trajectory's stamp."""
    points, column = trajectory.points, trajectory.joint_names.index
    knots = np.array([[point.positions, point.velocities, point.accelerations] for point in points])
    starts = [seconds(point.time_from_start) for point in points]
    yaws, arcs, moments = [], [], []
    for index, duration in enumerate(np.diff(starts)):
        ends = (knots[index : index + 2] * duration ** np.arange(3)[:, None]).reshape(6, -1)
        yaws.append(polynomial.polyval(SHARES, HERMITE @ ends[:, column("yaw")]))
        arcs.append(polynomial.polyval(SHARES, HERMITE @ ends[:, column("arc")]))
        moments.append(starts[index] + duration * SHARES)
    x, y, icr_x = (knots[0, 0, column(name)] for name in ("x", "y", "icr_x"))
    heading = np.exp(1j * np.concatenate(yaws))
    # The pivot, icr_x ahead of the origin, moves along the heading.
    pivot = np.append(0, np.cumsum(np.diff(np.concatenate(arcs)) * (heading[1:] + heading[:-1]) / 2))
    return np.interp(times, np.concatenate(moments), complex(x, y) + pivot - icr_x * (heading - heading[0]))


def errors(trajectories: list[JointTrajectory], times: Array, places: Array) -> Array:
    """The distances of the places (x + iy, in odom) from the trajectory, at each time at which one was running."""
    owner = np.full(len(times), -1)
    for index, trajectory in enumerate(trajectories):
        owner[times >= seconds(trajectory.header.stamp)] = index
    found = [np.empty(0)]
    for index in np.unique(owner[owner >= 0]):
        trajectory = trajectories[index]
        if len(trajectory.points) > 1:
            since = times - seconds(trajectory.header.stamp)
            running = (owner == index) & (since <= seconds(trajectory.points[-1].time_from_start))
            found.append(abs(places[running] - positions(trajectory, since[running])))
    return np.concatenate(found)
