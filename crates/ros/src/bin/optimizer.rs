//! The `optimizer` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::optimizer()
}
