//! The `simulator` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::simulator()
}
