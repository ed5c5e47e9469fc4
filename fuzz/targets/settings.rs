#![no_main]

use ddnav_fuzz::{one_of, pose, robot_file, trajectory};

libfuzzer_sys::fuzz_target!(|data: &[u8]| one_of(&[robot_file, pose, trajectory], data));
