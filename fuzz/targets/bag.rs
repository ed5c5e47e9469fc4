#![no_main]

use ddnav_fuzz::{bag, one_of, ros_message};

libfuzzer_sys::fuzz_target!(|data: &[u8]| one_of(&[bag, ros_message], data));
