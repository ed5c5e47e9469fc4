//! The `navigator` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::navigator()
}
