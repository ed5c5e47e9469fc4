"""One stack on two hosts: this test's network namespace, and another at the end of a virtual cable."""

import os
import subprocess
import sys
import time
from collections.abc import Iterator
from contextlib import closing, contextmanager
from pathlib import Path

import pytest
from checks import NEAR, assert_arrived
from conftest import Rig
from rig.stack import EVERYTHING
from rig.trips import Action

PLANNERS = ("global_planner", "optimizer")
# From the range that is set aside for documentation.
HERE, THERE = "192.0.2.1", "192.0.2.2"


def ip(host: list[str], *commands: str) -> str:
    batch = "\n".join(commands)
    return subprocess.run(
        [*host, "ip", "-batch", "-"], input=batch, text=True, stdout=subprocess.PIPE, check=True
    ).stdout


@contextmanager
def second_host() -> Iterator[list[str]]:
    """The words that run a command on the second host, which shares neither network nor memory with the first."""
    command = ["unshare", "--net", "--mount", "sh", "-c", "mount -t tmpfs none /dev/shm && echo up && exec cat"]
    with subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE) as host:
        assert host.stdout
        assert host.stdout.readline() == b"up\n"
        there = ["nsenter", "--target", str(host.pid), "--net", "--mount"]
        ip([], f"link add cable type veth peer name cable netns {host.pid}")
        for side, address in (([], HERE), (there, THERE)):
            ip(side, f"address add {address}/24 dev cable", "link set cable up", "link set lo up")
        while not all("state UP" in ip(side, "link show cable") for side in ([], there)):
            time.sleep(0.1)
        yield there


def drive(rig: Rig, there: list[str]) -> None:
    stack, client = rig.stack(), rig.client()
    stack.environment["ROS_STATIC_PEERS"] = THERE
    stack.start(node for node in EVERYTHING if node not in PLANNERS)
    stack.environment["ROS_STATIC_PEERS"] = HERE
    for node in PLANNERS:
        stack.spawn(node, [*there, *stack.command(node)])
    client.wait_ready([node for node in EVERYTHING if node not in PLANNERS])
    client.wait("the planners", lambda: client.now > 3 and client.status["navigator"].message == "idle", 120)
    assert_arrived(client, Action(client).go(NEAR).end(), NEAR)
    counters = subprocess.run([*there, "cat", "/proc/net/dev"], capture_output=True, text=True, check=True).stdout
    received = next(int(line.split()[1]) for line in counters.splitlines() if "cable:" in line)
    assert received > 1_000_000, "the local maps crossed the cable"


def test_the_planners_may_run_on_another_host(rig: Rig) -> None:
    """In a process and network of its own: DDS tells hosts apart by the addresses that a process first saw."""
    if not os.environ.get("DDNAV_ISOLATED"):
        pytest.skip("needs root, and scripts/isolated")
    command = ["unshare", "--net", sys.executable, __file__, str(rig.domain), str(rig.folder)]
    subprocess.run(command, env={**os.environ, "PYTHONPATH": os.pathsep.join(sys.path)}, check=True)


if __name__ == "__main__":
    with second_host() as words, closing(Rig(int(sys.argv[1]), Path(sys.argv[2]))) as own_rig:
        drive(own_rig, words)
