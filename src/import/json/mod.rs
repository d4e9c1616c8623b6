//! Turns JSON into the text of a table while it is read, so that one reader serves both.

mod replies;
mod rows;
mod walk;

use std::{
    io::{self, BufWriter, PipeReader, Read},
    sync::{Arc, OnceLock},
    thread::JoinHandle,
};

use anyhow::Result;

/// What a person should know about the conversion. It is set once the JSON has ended.
pub type Notes = Arc<OnceLock<Vec<String>>>;

/// Whether a file that starts with these bytes is JSON. Logs and TOML also start with a bracket.
pub fn is_json(start: &str) -> bool {
    let mut marks = start
        .trim_start_matches('\u{feff}')
        .chars()
        .filter(|own| !own.is_whitespace());
    matches!(
        (marks.next(), marks.next()),
        (Some('{'), Some('"')) | (Some('['), Some('{'))
    )
}

struct Table {
    text: PipeReader,
    converter: Option<JoinHandle<Result<()>>>,
}

impl Read for Table {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let count = self.text.read(buffer)?;
        match self.converter.take_if(|_| count == 0).map(JoinHandle::join) {
            None | Some(Ok(Ok(()))) => Ok(count),
            Some(Ok(Err(error))) => Err(io::Error::other(format!("{error:#}"))),
            Some(Err(_)) => Err(io::Error::other("the JSON cannot be converted")),
        }
    }
}

/// Comma-separated text with a header. `stem` names series that name no host.
pub fn as_table(
    json: impl Read + Send + 'static,
    stem: &str,
) -> Result<(impl Read + Send + 'static, Notes)> {
    let (text, out) = io::pipe()?;
    let notes = Notes::default();
    let told = Arc::clone(&notes);
    let mut rows = rows::Rows::new(BufWriter::new(out), stem);
    // serde hands values to its caller, while the table's reader asks for lines, so each has a thread.
    let converter = std::thread::Builder::new().spawn(move || {
        walk::records(json, &mut |record| rows.take(record))?;
        told.set(rows.finish()?).ok();
        Ok(())
    })?;
    let converter = Some(converter);
    Ok((Table { text, converter }, notes))
}
