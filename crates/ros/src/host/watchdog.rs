//! Ends a node whose middleware hangs, so that the launcher can start it again.

use std::fmt::Display;
use std::io::Write;
use std::sync::atomic::{AtomicU64, Ordering};
use std::time::Duration;

/// Seconds for which one call may last. They are counted, since a process that was frozen has not hung.
const LONGEST_CALL: u32 = 10;

/// Rises as a call starts and as it ends, so it is odd during one.
static CALLS: AtomicU64 = AtomicU64::new(0);

/// Makes a call into the middleware. Only the node's own thread may, and not from within another.
pub(super) fn guarded<T>(call: impl FnOnce() -> T) -> T {
    CALLS.fetch_add(1, Ordering::Relaxed);
    let result = call();
    CALLS.fetch_add(1, Ordering::Relaxed);
    result
}

pub(super) fn start(node: &'static str) {
    std::thread::spawn(move || {
        let (mut last, mut seconds) = (0, 0);
        while seconds < LONGEST_CALL {
            std::thread::sleep(Duration::from_secs(1));
            let calls = CALLS.load(Ordering::Relaxed);
            (last, seconds) = (calls, if calls == last && calls % 2 == 1 { seconds + 1 } else { 0 });
        }
        give_up(node, format_args!("the middleware has hung for {LONGEST_CALL} s"));
    });
}

/// Ends the process at once. The ROS log and an orderly exit would both wait for the middleware.
pub(super) fn give_up(node: &str, reason: impl Display) -> ! {
    let _ = writeln!(std::io::stderr(), "[FATAL] [{node}]: {reason}");
    std::process::abort()
}
