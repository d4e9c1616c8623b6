//! Where a question goes: to a server, or to a throwaway engine in this process that holds one
//! file.
//! Both are asked through the same API, so they give the same answers.

use std::path::PathBuf;

use anyhow::Result;
use tempfile::TempDir;

use super::{connection::Connection, load, settings::default_settings};
use crate::{
    client::{Client, Transport},
    engine::Engine,
    import::Names,
    proto::SeriesKey,
    series::{
        Rules,
        time::{MAX_DURATION_MS, Zone},
    },
    server::Api,
};

#[derive(clap::Args)]
pub struct Source {
    #[command(flatten)]
    connection: Connection,
    /// Works on this file instead of a server; - is standard input
    #[arg(long, value_name = "FILE", help_heading = "Reading a file")]
    file: Option<PathBuf>,
    #[command(flatten)]
    reading: load::Reading,
}

pub struct Opened {
    pub client: Client,
    /// The file's data is kept here until this is dropped.
    _scratch: Option<TempDir>,
}

impl Source {
    /// `names` picks or names the series of a file.
    pub async fn open(&self, names: &Names) -> Result<Opened> {
        let Some(path) = &self.file else {
            return Ok(Opened {
                client: self.connection.open().await?,
                _scratch: None,
            });
        };
        let opened = self.open_empty()?;
        load::file(&opened.client, path, &self.reading, names).await?;
        Ok(opened)
    }

    /// A throwaway engine that holds nothing yet.
    pub fn open_empty(&self) -> Result<Opened> {
        let scratch = tempfile::Builder::new().prefix("loadcast-").tempdir()?;
        let mut settings = default_settings(scratch.path())?;
        settings.engine.background_training = false;
        settings.engine.rules = Rules::built_in(MAX_DURATION_MS, self.zone());
        let engine = Engine::open(settings.engine)?;
        let api = Api::new(engine, Default::default(), settings.limits.message_bytes);
        Ok(Opened {
            client: Client::over(Transport::through(api.add_to(Default::default()))),
            _scratch: Some(scratch),
        })
    }

    pub fn step_ms(&self) -> Option<i64> {
        self.reading.layout.step
    }

    /// Also finds the one series that `names` picks.
    pub async fn open_series(&self, names: &Names) -> Result<(Opened, SeriesKey)> {
        let opened = self.open(names).await?;
        // A file's series were already picked or renamed by the flags.
        let names = if self.file.is_some() {
            Names::default()
        } else {
            names.clone()
        };
        let key = names.only(&opened.client).await?;
        Ok((opened, key))
    }

    pub fn zone(&self) -> Zone {
        self.reading.layout.time_zone.clone().unwrap_or_default()
    }
}
