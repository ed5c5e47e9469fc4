#![no_main]

use ddnav_fuzz::{cloud, one_of};

libfuzzer_sys::fuzz_target!(|data: &[u8]| one_of(&[cloud], data));
