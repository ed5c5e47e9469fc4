#![no_main]

use ddnav_fuzz::{carmen, csv, one_of};

libfuzzer_sys::fuzz_target!(|data: &[u8]| one_of(&[csv, carmen], data));
