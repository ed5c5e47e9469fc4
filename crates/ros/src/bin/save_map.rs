//! The `save_map` command.

fn main() -> std::process::ExitCode {
    ddnav_ros::save_map()
}
