//! Measures the machine that this process runs on.

use std::{collections::HashSet, path::Path, time::Duration};

use anyhow::{Context, Result};
use sysinfo::{Disk, DiskRefreshKind, Disks, System};

/// The shortest time over which CPU use can be measured.
pub const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);

/// File systems that live in memory or on top of others. They count only as the root.
const LAYERED: [&str; 5] = ["tmpfs", "devtmpfs", "ramfs", "overlay", "squashfs"];

/// The used fraction of each real file system, under the name of `host` for the root and of
/// `HOST:/MOUNT` for the others.
pub fn disks(host: &str) -> Vec<(String, f64)> {
    let storage = DiskRefreshKind::nothing().with_storage();
    let mut disks: Vec<Disk> = Disks::new_with_refreshed_list_specifics(storage)
        .map(Vec::from)
        .unwrap_or_default();
    let is_root = |disk: &Disk| disk.mount_point() == Path::new("/");
    // A device that is mounted several times goes by its shortest path.
    disks.sort_by_key(|disk| disk.mount_point().as_os_str().len());
    let mut devices = HashSet::new();
    disks.retain(|disk| {
        let is_layered = LAYERED.iter().any(|name| disk.file_system() == *name);
        // A container's root is read-only to it, and shows the disk that its node keeps filling.
        let is_containers_root = is_root(disk) && disk.file_system() == "overlay";
        (is_root(disk) || !is_layered)
            && (is_containers_root || !disk.is_read_only())
            && disk.total_space() > 0
            && disk.mount_point().is_dir()
            && devices.insert(disk.name().to_owned())
    });
    let reading = |disk: &Disk| {
        let name = if is_root(disk) {
            host.to_owned()
        } else {
            format!("{host}:{}", disk.mount_point().display())
        };
        let free = disk.available_space() as f64 / disk.total_space() as f64;
        (name, (1.0 - free).max(0.0))
    };
    disks.iter().map(reading).collect()
}

pub fn host_name() -> Result<String> {
    System::host_name().context("cannot find this machine's name; give one with a flag")
}

pub struct Machine(System);

impl Machine {
    /// CPU use is measured from now to the first [`Self::measure`].
    pub fn new() -> Result<Self> {
        let mut system = System::new().context("cannot measure this machine")?;
        system.refresh_cpu_usage();
        Ok(Self(system))
    }

    /// CPU use since the last call and memory in use, both as fractions, and the one-minute load
    /// average.
    pub fn measure(&mut self) -> impl Iterator<Item = (&'static str, f64)> + use<> {
        self.0.refresh_cpu_usage();
        self.0.refresh_memory();
        let readings = [
            (
                "cpu",
                (f64::from(self.0.global_cpu_usage()) / 100.0).clamp(0.0, 1.0),
            ),
            (
                "memory",
                1.0 - self.0.available_memory() as f64 / self.0.total_memory() as f64,
            ),
            (
                "load",
                System::load_average().map_or(f64::NAN, |average| average.one),
            ),
        ];
        readings.into_iter().filter(|reading| reading.1.is_finite())
    }
}
