"""One stack on two hosts: this test's network namespace, and another at the end of a virtual cable."""

import os
import subprocess
from collections.abc import Iterator

import pytest
from checks import NEAR, assert_arrived
from conftest import Rig
from rig.stack import EVERYTHING
from rig.trips import Action

PLANNERS = ("global_planner", "optimizer")
# From the range that is set aside for documentation.
HERE, THERE = "192.0.2.1", "192.0.2.2"


@pytest.fixture
def second_host() -> Iterator[list[str]]:
    """The words that run a command on the second host, which shares neither network nor memory with this one."""
    if not os.environ.get("DDNAV_ISOLATED"):
        pytest.skip("needs root, and scripts/isolated")
    script = "mount -t tmpfs none /dev/shm && echo up && exec cat"
    with subprocess.Popen(
        ["unshare", "--net", "--mount", "sh", "-c", script], stdin=subprocess.PIPE, stdout=subprocess.PIPE
    ) as host:
        assert host.stdout
        assert host.stdout.readline() == b"up\n"
        there = ["nsenter", "--target", str(host.pid), "--net", "--mount"]
        cable = f"link add here type veth peer name there netns {host.pid}\naddress add {HERE}/24 dev here\nlink set here up"
        far_end = f"address add {THERE}/24 dev there\nlink set there up\nlink set lo up"
        subprocess.run(["ip", "-batch", "-"], input=cable, text=True, check=True)
        subprocess.run([*there, "ip", "-batch", "-"], input=far_end, text=True, check=True)
        yield there


def test_the_planners_may_run_on_another_host(second_host: list[str], rig: Rig) -> None:
    stack, client = rig.stack(), rig.client()
    stack.environment["ROS_STATIC_PEERS"] = THERE
    stack.start(node for node in EVERYTHING if node not in PLANNERS)
    stack.environment["ROS_STATIC_PEERS"] = HERE
    for node in PLANNERS:
        stack.spawn(node, [*second_host, *stack.command(node)])
    client.wait_ready([node for node in EVERYTHING if node not in PLANNERS])
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
    counters = subprocess.run([*second_host, "cat", "/proc/net/dev"], capture_output=True, text=True, check=True).stdout
    received = next(int(line.split()[1]) for line in counters.splitlines() if "there:" in line)
    assert received > 1_000_000, "the local maps crossed the cable"
