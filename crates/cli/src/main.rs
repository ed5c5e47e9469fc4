//! The ddnav command line.

fn main() {}
