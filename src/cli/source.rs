//! Where a question goes: to a server, or to a throwaway engine in this process that holds one
//! file.
//! Both are asked through the same API, so they give the same answers.

use std::path::PathBuf;

use anyhow::{Result, ensure};
use tempfile::TempDir;

use super::{
    backfill::Backfill, connection::Connection, declared, load, settings::default_settings,
};
use crate::{
    client::{Client, Transport},
    engine::Engine,
    import::Names,
    proto::SeriesKey,
    series::{
        Rules,
        time::{MAX_DURATION_MS, MINUTE_MS, Zone},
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
    /// The events for a file or a query: an iCalendar file of days off, or TOML with [[event]] tables
    #[arg(long, value_name = "FILE", help_heading = "Reading a file")]
    events: Option<PathBuf>,
    #[command(flatten)]
    reading: load::Reading,
}

pub struct Opened {
    pub client: Client,
    /// The file's data is kept here until this is dropped.
    scratch: Option<TempDir>,
}

impl Opened {
    /// Whether it is an engine in this process, and no server.
    pub fn is_own(&self) -> bool {
        self.scratch.is_some()
    }
}

impl Source {
    /// `names` picks or names the series of a file.
    pub async fn open(&self, names: &Names) -> Result<Opened> {
        let Some(path) = &self.file else {
            ensure!(
                self.events.is_none(),
                "--events is for --file; give a server its events with `loadcast events`"
            );
            return Ok(Opened {
                client: self.connection.open().await?,
                scratch: None,
            });
        };
        let opened = self.open_empty()?;
        load::file(&opened.client, path, &self.reading, names).await?;
        Ok(opened)
    }

    /// The same, or from the query of `backfill` if it has one.
    pub async fn open_or_query(&self, backfill: &Backfill, names: &Names) -> Result<Opened> {
        let Some(url) = &backfill.prometheus else {
            return self.open(names).await;
        };
        ensure!(
            self.file.is_none(),
            "give --file or --prometheus, and not both"
        );
        let opened = self.open_empty()?;
        let step_ms = self.reading.layout.step.unwrap_or(MINUTE_MS);
        backfill.load(&opened.client, url, step_ms, names).await?;
        Ok(opened)
    }

    /// A throwaway engine that holds nothing yet.
    fn open_empty(&self) -> Result<Opened> {
        let scratch = tempfile::Builder::new().prefix("loadcast-").tempdir()?;
        let mut settings = default_settings(scratch.path())?;
        settings.engine.background_training = false;
        settings.engine.ends_with_its_data = true;
        settings.engine.rules = Rules::built_in(MAX_DURATION_MS, self.zone());
        if let Some(path) = &self.events {
            settings.engine.events = declared::read(path, self.reading.layout.time_zone.as_ref())?;
        }
        let engine = Engine::open(settings.engine)?;
        let api = Api::new(engine, Default::default(), settings.limits.message_bytes);
        Ok(Opened {
            client: Client::over(Transport::through(api.add_to(Default::default()))),
            scratch: Some(scratch),
        })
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
