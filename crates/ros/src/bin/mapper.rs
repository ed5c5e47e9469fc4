//! The `mapper` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::mapper()
}
