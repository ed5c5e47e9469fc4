//! Keeps a restarted node off the shared-memory ports of a process that was killed.
//!
//! Fast DDS gives a new process the dead one's port number, with new memory behind it. If the old one died while
//! it was taking a message, its peers never notice and go on writing to the old memory, so the new one stays deaf
//! (eProsima/Fast-DDS#5053). A port whose lock file is held is passed over.

use std::collections::BTreeMap;
use std::fs::{self, File};

/// Locks every port that nobody listens to, though some process still has it open. They are free again once dropped.
pub(super) fn occupy() -> Vec<File> {
    let processes = fs::read_dir("/proc").into_iter().flatten().flatten();
    let mut ports = BTreeMap::<String, bool>::new();
    for maps in processes.filter_map(|process| fs::read(process.path().join("maps")).ok()) {
        for (port, is_removed) in String::from_utf8_lossy(&maps).lines().filter_map(mapped_port) {
            *ports.entry(port.into()).or_default() |= is_removed;
        }
    }
    // A listener that exits in order takes its lock file along. So does whoever removes a dead one's port.
    let lock = |(port, is_removed)| {
        let file = File::options().append(true).create(is_removed).open(format!("{port}_el")).ok()?;
        file.try_lock().is_ok().then_some(file)
    };
    ports.into_iter().filter_map(lock).collect()
}

/// The port's path in a line of `/proc/PID/maps`, and whether its file has been removed.
fn mapped_port(line: &str) -> Option<(&str, bool)> {
    let mut words = line.split_ascii_whitespace().skip(5);
    let path = words.next()?;
    let number = ["/dev/shm/fastrtps_port", "/dev/shm/fastdds_port"].iter().find_map(|stem| path.strip_prefix(stem))?;
    number.parse::<u32>().is_ok().then(|| (path, words.next() == Some("(deleted)")))
}

#[cfg(test)]
mod tests {
    #[test]
    fn only_ports_are_picked_from_a_memory_map() {
        let line = |path: &str| format!("7f2c1c5e0000-7f2c1c5ed000 rw-s 00000000 00:1b 14      {path}");
        let port = "/dev/shm/fastrtps_port7413";
        assert_eq!(super::mapped_port(&line(port)), Some((port, false)));
        assert_eq!(super::mapped_port(&line(&format!("{port} (deleted)"))), Some((port, true)));
        for other in ["", "[heap]", "/dev/shm/fastrtps_4784b6e2e6e77b9c", "/dev/shm/fastrtps_port1/../x"] {
            assert_eq!(super::mapped_port(&line(other)), None);
        }
    }
}
