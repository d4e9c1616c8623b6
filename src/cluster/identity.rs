//! The `CLUSTER` file, which ties a data folder to one place in one cluster.

use std::{fs, path::Path};

use anyhow::{Context, Result, ensure};
use serde::{Deserialize, Serialize};

use super::Settings;
use crate::store::replace_file;

const FILE: &str = "CLUSTER";

#[derive(Clone, Serialize, Deserialize)]
pub struct Identity {
    pub name: String,
    /// Drawn when the streams are made. Positions in their logs mean nothing in streams made later.
    pub id: String,
    pub node_index: u16,
    pub node_count: u16,
}

/// A node's folder holds only part of the series, and would pass for all of them.
pub fn ensure_single(data_dir: &Path) -> Result<()> {
    ensure!(
        !data_dir.join(FILE).exists(),
        "{} belongs to a node of a cluster; serve it with --nats",
        data_dir.display()
    );
    Ok(())
}

impl Identity {
    /// The folder's identity, if it has one. It must agree with the settings.
    pub fn recorded(data_dir: &Path, settings: &Settings) -> Result<Option<Self>> {
        let path = data_dir.join(FILE);
        if !path.exists() {
            return Ok(None);
        }
        let read = || Ok::<Self, anyhow::Error>(serde_json::from_slice(&fs::read(&path)?)?);
        let recorded = read().with_context(|| {
            format!(
                "cannot read {}; empty the folder, and the node catches up",
                path.display()
            )
        })?;
        let Self {
            name,
            node_index,
            node_count,
            ..
        } = &recorded;
        ensure!(
            (name, *node_index, *node_count) == (&settings.name, settings.index, settings.count),
            "{} was made with --cluster-name {name} --node-index {node_index} \
             --node-count {node_count}; use those, or an empty folder",
            data_dir.display()
        );
        Ok(Some(recorded))
    }

    pub fn record(&self, data_dir: &Path) -> Result<()> {
        Ok(replace_file(
            data_dir,
            FILE,
            format!("{}\n", serde_json::to_string(self)?),
        )?)
    }

    /// What all subjects of the cluster start with.
    pub fn subjects(&self) -> String {
        format!("loadcast.{}.{}", self.name, self.id)
    }
}
