//! The `odometry` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::odometry()
}
