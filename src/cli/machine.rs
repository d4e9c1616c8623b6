//! Measures the machine that this process runs on.

use anyhow::{Context, Result};
use sysinfo::System;

use crate::proto::{Observations, SeriesKey};

pub struct Machine {
    pub name: String,
    system: System,
}

impl Machine {
    /// CPU use is measured from now to the first [`Self::measure`].
    pub fn new(name: String) -> Result<Self> {
        let mut system = System::new().context("cannot measure this machine")?;
        system.refresh_cpu_usage();
        Ok(Self { name, system })
    }

    /// CPU use since the last call and memory in use, both as fractions, and the one-minute load average.
    pub fn measure(&mut self, now_ms: i64) -> Vec<Observations> {
        self.system.refresh_cpu_usage();
        self.system.refresh_memory();
        let readings = [
            ("cpu", (f64::from(self.system.global_cpu_usage()) / 100.0).clamp(0.0, 1.0)),
            ("memory", 1.0 - self.system.available_memory() as f64 / self.system.total_memory() as f64),
            ("load", System::load_average().map_or(f64::NAN, |average| average.one)),
        ];
        let observed = |(metric, value): (&str, f64)| Observations {
            key: Some(SeriesKey::host(&self.name, metric)),
            times_ms: vec![now_ms],
            values: vec![value],
        };
        readings.into_iter().filter(|reading| reading.1.is_finite()).map(observed).collect()
    }
}
