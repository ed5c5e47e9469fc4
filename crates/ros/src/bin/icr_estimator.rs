//! The `icr_estimator` node.

fn main() -> std::process::ExitCode {
    ddnav_ros::icr_estimator()
}
