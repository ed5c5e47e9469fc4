//! Tests of the map crate through its public interface.

mod esdf;
