//! The `controller` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::controller()
}
