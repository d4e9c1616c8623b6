//! Measures the machine that this process runs on.

use std::time::Duration;

use anyhow::{Context, Result};
use sysinfo::System;

/// The shortest time over which CPU use can be measured.
pub const SHORTEST_INTERVAL: Duration = Duration::from_millis(250);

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
