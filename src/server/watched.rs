//! A value that is built from files, and built again when they change.

use std::{
    path::PathBuf,
    sync::{Arc, Weak},
    time::Duration,
};

use anyhow::{Context, Result};
use parking_lot::RwLock;

/// Contents are compared rather than times, since Kubernetes renews a secret by swapping links.
const POLL: Duration = Duration::from_secs(1);

type Build<T> = fn(&[Vec<u8>]) -> Result<T>;

pub struct Watched<T>(RwLock<Arc<T>>);

fn read(paths: &[PathBuf]) -> Result<Vec<Vec<u8>>> {
    paths
        .iter()
        .map(|path| std::fs::read(path).with_context(|| format!("cannot read {}", path.display())))
        .collect()
}

impl<T: Send + Sync + 'static> Watched<T> {
    /// `build` gets the contents of `paths`, in order. If it fails on a change, the value stays as
    /// it was.
    pub fn start(paths: Vec<PathBuf>, build: Build<T>) -> Result<Arc<Self>> {
        let contents = read(&paths)?;
        let names = paths
            .iter()
            .map(|path| path.display().to_string())
            .collect::<Vec<_>>()
            .join(", ");
        let watched = Arc::new(Self(RwLock::new(Arc::new(
            build(&contents).with_context(|| format!("cannot use {names}"))?,
        ))));
        tokio::spawn(Self::follow(
            Arc::downgrade(&watched),
            paths,
            contents,
            build,
        ));
        Ok(watched)
    }

    async fn follow(
        watched: Weak<Self>,
        paths: Vec<PathBuf>,
        mut seen: Vec<Vec<u8>>,
        build: Build<T>,
    ) {
        loop {
            tokio::time::sleep(POLL).await;
            let Some(watched) = watched.upgrade() else {
                return;
            };
            let Some(contents) = read(&paths).ok().filter(|contents| *contents != seen) else {
                continue;
            };
            match build(&contents) {
                Ok(value) => {
                    *watched.0.write() = Arc::new(value);
                    tracing::info!(files = ?paths, "reloaded");
                }
                Err(error) => {
                    tracing::warn!(files = ?paths, error = format!("{error:#}"), "cannot reload; keeping what was loaded")
                }
            }
            seen = contents;
        }
    }

    pub fn get(&self) -> Arc<T> {
        Arc::clone(&self.0.read())
    }
}
