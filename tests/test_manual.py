"""docs/ros.md against the running nodes. With DDNAV_UPDATE_DOCS=1, its table of parameters is written anew."""

import json
import os
import re

from conftest import Rig
from rcl_interfaces.srv import DescribeParameters, GetParameters, ListParameters
from rclpy.parameter import parameter_value_to_python
from rig.stack import EVERYTHING, PREFIX, ROOT

MANUAL = ROOT / "docs/ros.md"
TABLE_HEAD = "| Parameter | Default | Range | Meaning |\n|---|---|---|---|\n"
# What every ROS node has, and the parts of an action other than its first.
UNDOCUMENTED = re.compile(r"/rosout|/parameter_events|_parameter|/_action/(?!send_goal)|get_type_description")


def test_the_topics_and_services_are_those_listed(rig: Rig) -> None:
    _, client = rig.ready()
    rows = re.findall(r"^\| `/?([\w/]+)`(\\\*)? \| (\w+/\w+) \| (.+?) \|", MANUAL.read_text(), re.MULTILINE)
    listed = {name: kind for name, optional, kind, _ in rows if not optional}

    def live() -> dict[str, str]:
        found = [*client.node.get_topic_names_and_types(), *client.node.get_service_names_and_types()]
        found = [
            (name, kinds) for name, kinds in found if name == "/shared_parameters" or not UNDOCUMENTED.search(name)
        ]
        plain = [(name.removesuffix("/_action/send_goal"), kinds[0].removesuffix("_SendGoal")) for name, kinds in found]
        return {name[1:]: re.sub(r"/\w+/", "/", kind) for name, kind in plain}

    client.wait("the graph", lambda: live().keys() >= listed.keys(), 120)
    assert live() == listed
    for name, optional, _, source in rows:
        if (node := source.strip("`")) in EVERYTHING and not optional:
            offers = client.node.get_publisher_names_and_types_by_node(node, "/")
            offers += client.node.get_service_names_and_types_by_node(node, "/")
            assert name in [offer[1:].removesuffix("/_action/send_goal") for offer, _ in offers]


def test_the_parameters_are_those_listed(rig: Rig) -> None:
    rig.processes().spawn("navigator", [str(PREFIX / "lib/ddnav/navigator")])
    client = rig.client()
    names = [name for name in client.call(ListParameters, "navigator/list_parameters").result.names if "." in name]
    values = client.call(GetParameters, "navigator/get_parameters", names=names).values
    descriptors = client.call(DescribeParameters, "navigator/describe_parameters", names=names).descriptors
    table = ""
    for value, about in zip(map(parameter_value_to_python, values), descriptors, strict=True):
        default = "unset" if value is None else f"`{json.dumps(value)}`"
        limits = "".join(
            f"{r.from_value:g} to {r.to_value:g}" for r in (*about.floating_point_range, *about.integer_range)
        )
        table += f"| `{about.name}`{' †' * about.read_only} | {default} | {limits} | {about.description} |\n"

    text, _, written = MANUAL.read_text().partition(TABLE_HEAD)
    if os.environ.get("DDNAV_UPDATE_DOCS"):
        MANUAL.write_text(text + TABLE_HEAD + (written := table))
    assert written == table, "run: DDNAV_UPDATE_DOCS=1 scripts/test --ros tests/test_manual.py"
