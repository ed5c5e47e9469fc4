"""Fast DDS's shared-memory ports, which a process that is killed or frozen can leave broken."""

import os
import re
import signal
from collections.abc import Iterator
from contextlib import contextmanager
from pathlib import Path

import pytest
from checks import NEAR, REJOINING, assert_arrived
from conftest import Rig
from rig.trips import Action


def listening_ports(process: int) -> list[Path]:
    """The files of a process's ports, with the one for its topics last. Fast DDS names a thread after each."""
    names = (thread.read_text() for thread in Path(f"/proc/{process}/task").glob("*/comm"))
    numbers = sorted(int(match[1]) for name in names if (match := re.fullmatch(r"dds\.shm\.(\d+)\n", name)))
    if not numbers:
        pytest.skip("this middleware has no shared-memory ports")
    return [Path(f"/dev/shm/fastrtps_port{number}") for number in numbers]


@contextmanager
def replaced(port: Path) -> Iterator[None]:
    """Puts a new file behind a port's name, and leaves all who have it open on the old memory."""
    port.unlink(missing_ok=True)
    port.touch()
    try:
        yield
    finally:
        port.unlink(missing_ok=True)


def test_a_restarted_node_keeps_off_the_ports_that_its_peers_may_still_write_to(rig: Rig) -> None:
    stack, client = rig.ready()
    before = listening_ports(stack.running["icr_estimator"].pid)
    # Peers notice the death of a listener that was waiting, and let go of its port, but not while they are frozen.
    stack.send("simulator", signal.SIGSTOP)
    stack.kill("icr_estimator")
    client.said.clear()
    stack.start(["icr_estimator"])
    client.wait_said("icr_estimator", "nothing has come on /clock")
    assert set(listening_ports(stack.running["icr_estimator"].pid)).isdisjoint(before)
    stack.send("simulator", signal.SIGCONT)
    client.wait_ready()


def test_a_node_whose_port_is_cut_off_ends_and_rejoins(rig: Rig) -> None:
    stack, client = rig.ready("sdd", {"navigator.patience": REJOINING})
    listening_ports(stack.running["optimizer"].pid)[-1].unlink()
    assert stack.running["optimizer"].wait(120) == -signal.SIGABRT
    assert re.search(r"FATAL.*port \d+ off from its writers", stack.log("optimizer"))
    stack.start(["optimizer"])
    assert_arrived(client, Action(client).go(NEAR).end(REJOINING), NEAR)


def test_a_node_says_whom_it_cannot_reach_and_outlives_the_removal_of_its_files(rig: Rig) -> None:
    stack, client = rig.ready("sdd", {"ros.simulation.speed": 1.0})
    dead_port = listening_ports(stack.running["icr_estimator"].pid)[-1]
    stack.kill("icr_estimator")
    with replaced(dead_port):
        for port in listening_ports(stack.running["mapper"].pid):
            port.unlink()
        client.wait_said("mapper", "files in /dev/shm were removed", within=REJOINING)
    assert not any("cut this node" in text for texts in client.said.values() for text in texts)
    with replaced(listening_ports(os.getpid())[-1]):
        client.wait_said("controller", f"cut this node off from process {os.getpid()};", within=REJOINING)
