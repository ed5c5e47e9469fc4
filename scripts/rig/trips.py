"""Goals in progress, whether sent to an action or clicked."""

from typing import Any

from action_msgs.msg import GoalStatus, GoalStatusArray
from geometry_msgs.msg import PoseStamped
from nav2_msgs.action import NavigateToPose
from rclpy.action import ActionClient

from rig.client import LATCHED, Client
from rig.geometry import Pose


class Action:
    """A client of one action."""

    def __init__(self, client: Client, kind: Any = NavigateToPose, name: str = "navigate_to_pose") -> None:
        self.client, self.kind = client, kind
        self.actions = ActionClient(client.node, kind, name)
        client.wait(f"the action {name}", self.actions.server_is_ready, 120)

    def send(self, **fields: object) -> "Trip":
        feedback: list[Any] = []
        sent = self.actions.send_goal_async(self.kind.Goal(**fields), lambda message: feedback.append(message.feedback))
        self.client.wait("the goal to be accepted", sent.done, 120)
        return Trip(self.client, sent.result(), feedback)

    def go(self, goal: Pose) -> "Trip":
        return self.send(pose=goal.stamped())


class Trip:
    """One goal of an action."""

    def __init__(self, client: Client, handle: Any, feedback: list[Any]) -> None:
        self.client, self.handle, self.feedback = client, handle, feedback
        self.ending = handle.get_result_async()

    def end(self, within: float = 90.0) -> tuple[int, Any]:
        """Waits for the final status and the result."""
        self.client.wait("the goal's result", self.ending.done, within)
        return self.ending.result().status, self.ending.result().result


class Clicks:
    """Follows clicked goals, which the navigator shows as goals of `navigate_to_pose`."""

    def __init__(self, client: Client) -> None:
        self.client = client
        self.feedback = client.listen(NavigateToPose.Impl.FeedbackMessage, "navigate_to_pose/_action/feedback")
        self.statuses = client.listen(GoalStatusArray, "navigate_to_pose/_action/status", LATCHED)

    def newest(self) -> GoalStatus | None:
        return self.statuses[-1].status_list[-1] if self.statuses and self.statuses[-1].status_list else None

    def drive(self, goal: Pose | PoseStamped, within: float = 90.0) -> tuple[int, Any]:
        """Clicks a goal, and waits for its final status and result."""
        before = self.newest()
        self.client.click(goal)

        def ended() -> GoalStatus | None:
            status = self.newest()
            is_new = status and (
                not before or bytes(status.goal_info.goal_id.uuid) != bytes(before.goal_info.goal_id.uuid)
            )
            return status if status and is_new and status.status >= GoalStatus.STATUS_SUCCEEDED else None

        goal_id = self.client.wait("the goal to end", ended, within).goal_info.goal_id
        service = NavigateToPose.Impl.GetResultService
        answer = self.client.call(service, "navigate_to_pose/_action/get_result", goal_id=goal_id)
        return answer.status, answer.result
