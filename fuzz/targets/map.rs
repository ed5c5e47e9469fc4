#![no_main]

use ddnav_fuzz::{map_image, map_yaml, one_of};

libfuzzer_sys::fuzz_target!(|data: &[u8]| one_of(&[map_yaml, map_image], data));
