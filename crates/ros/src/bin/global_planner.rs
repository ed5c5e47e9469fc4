//! The `global_planner` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::global_planner()
}
