"""Latency, CPU and memory of the seven navigation nodes, with the simulator at real time."""

import random
import statistics
import tempfile
import time
from contextlib import closing
from pathlib import Path

import psutil
from geometry_msgs.msg import Twist

from rig.client import Client
from rig.geometry import Pose
from rig.stack import NAVIGATION, Stack, private_domain
from rig.trips import Clicks

FAR, HOME = Pose(10.3, -2.3, 0.0), Pose(0.0, 0.0, 3.14)
HOPS = (Pose(-0.8, 1.0, 0.0), Pose(0.5, -1.0, 1.57))
CLICKS = 21


def cpu_seconds(process: psutil.Process) -> float:
    """From the scheduler's nanosecond counters, since clock ticks miss short wake-ups."""
    threads = Path(f"/proc/{process.pid}/task").glob("*/schedstat")
    return sum(int(thread.read_text().split()[0]) for thread in threads) / 1e9


def load(stack: Stack, client: Client, clicks: Clicks) -> None:
    processes = {node: psutil.Process(stack.running[node].pid) for node in NAVIGATION}
    before, started = {node: cpu_seconds(process) for node, process in processes.items()}, client.now
    for goal in (FAR, HOME):
        assert clicks.drive(goal)[1].error_code == 0
    driven = client.now - started
    rows = {}
    for node, process in processes.items():
        memory = process.memory_full_info()
        rows[node] = (100 * (cpu_seconds(process) - before[node]) / driven, memory.rss / 1e6, memory.pss / 1e6)
    print(f"Over {driven:.0f} s of driving:\n\n| Node | CPU, % of a core | RSS, MB | PSS, MB |\n|---|--:|--:|--:|")
    for node, row in {**rows, "all seven": tuple(map(sum, zip(*rows.values(), strict=True)))}.items():
        print(f"| {node} | {row[0]:.1f} | {row[1]:.0f} | {row[2]:.0f} |")


def latency(client: Client, clicks: Clicks) -> None:
    moving: list[float] = []

    def on_command(twist: Twist) -> None:
        if twist.linear.x or twist.angular.z:
            moving.append(time.perf_counter())

    client.node.create_subscription(Twist, "cmd_vel", on_command, 10)
    delays, phases = [], random.Random(0)
    for index in range(CLICKS):
        client.run(1.0)
        # A click falls anywhere in the controller's cycle.
        time.sleep(phases.uniform(0.0, 0.02))
        moving.clear()
        clicked = time.perf_counter()
        assert clicks.drive(HOPS[index % 2])[1].error_code == 0
        delays.append(1000 * (moving[0] - clicked))
    spread = f"{min(delays):.1f} to {max(delays):.1f} ms over {CLICKS} clicks"
    print(f"\nFrom goal_pose to the first moving command: median {statistics.median(delays):.1f} ms, {spread}")


def main() -> None:
    with (
        private_domain() as domain,
        tempfile.TemporaryDirectory() as folder,
        closing(Client(domain, lockstep=False)) as client,
    ):
        stack = Stack(domain, Path(folder), "sdd", {})
        try:
            stack.start()
            client.wait_ready()
            clicks = Clicks(client)
            load(stack, client, clicks)
            latency(client, clicks)
        finally:
            stack.stop()


if __name__ == "__main__":
    main()
