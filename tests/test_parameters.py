"""Parameters: listed, described, read, changed and refused."""

import signal

import pytest
from checks import NEAR, assert_arrived
from conftest import Rig
from rcl_interfaces.msg import ParameterType
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters, SetParameters, SetParametersAtomically
from rclpy.parameter import Parameter, parameter_value_to_python
from rig.client import Client
from rig.trips import Action


def read(client: Client, node: str, key: str) -> object:
    return parameter_value_to_python(client.call(GetParameters, f"{node}/get_parameters", names=[key]).values[0])


def refusal(client: Client, key: str, value: object) -> str:
    """Sets a parameter on the optimizer, and gives the reason why not."""
    change = [Parameter(key, value=value).to_parameter_msg()]
    result = client.call(SetParameters, "optimizer/set_parameters", parameters=change).results[0]
    assert result.successful == (not result.reason)
    return str(result.reason)


def test_parameters_are_described_and_bad_values_refused(rig: Rig) -> None:
    _, client = rig.ready()
    names = client.call(ListParameters, "optimizer/list_parameters", prefixes=["robot"]).result.names
    assert "robot.icr.x" in names
    assert "planner.margin" not in names
    descriptors = client.call(DescribeParameters, "optimizer/describe_parameters", names=names).descriptors
    assert all(descriptor.description for descriptor in descriptors)
    speed = descriptors[names.index("robot.max_speed")]
    assert (speed.type, speed.read_only) == (ParameterType.PARAMETER_DOUBLE, False)
    assert speed.floating_point_range[0].from_value > 0

    assert "must be from" in refusal(client, "robot.max_speed", -1.0)
    assert "finite number" in refusal(client, "robot.max_speed", "fast")
    assert "did you mean 'robot.max_speed'" in refusal(client, "robot.max_sped", 1.0)
    assert "start-up" in refusal(client, "ros.base_frame", "chassis")
    both = [
        Parameter(key, value=value).to_parameter_msg()
        for key, value in [("robot.max_speed", 0.3), ("robot.radius", 0.0)]
    ]
    assert not client.call(
        SetParametersAtomically, "optimizer/set_parameters_atomically", parameters=both
    ).result.successful
    assert read(client, "optimizer", "robot.max_speed") == 1.0


def test_a_limit_set_on_one_node_binds_all_and_outlives_a_restart(rig: Rig) -> None:
    stack, client = rig.ready()
    trip = Action(client).go(NEAR)
    client.wait("some speed", lambda: client.truth.speed > 0.7)
    assert refusal(client, "robot.max_speed", 0.5) == ""
    client.run(1.5)
    slowed = len(client.trace)
    assert_arrived(client, trip.end(), NEAR)
    assert 0.4 < max(truth.speed for truth in client.trace[slowed:]) < 0.53

    stack.kill("controller", signal.SIGINT)
    client.wait("the old controller to go", lambda: "controller" not in client.node.get_node_names(), 900)
    stack.start(["controller"])
    client.wait("the limit", lambda: read(client, "controller", "robot.max_speed") == 0.5, 900)


@pytest.mark.parametrize(
    ("parameters", "cause"),
    [
        ({"robot.max_sped": 1.0}, "did you mean 'robot.max_speed'"),
        ({"robot.radius": -1}, "robot.radius is -1"),
        ({"robot.footprint": [[1, 1], [0, 1], [1, 0]]}, "params file"),
        ({"ros.map": "absent.yaml"}, "absent.yaml"),
    ],
)
def test_a_node_with_bad_parameters_says_so_and_exits(rig: Rig, parameters: dict[str, object], cause: str) -> None:
    stack = rig.stack("sdd", parameters)
    stack.start(["mapper"])
    assert stack.running["mapper"].wait(60) == 2
    assert cause in stack.log("mapper")
