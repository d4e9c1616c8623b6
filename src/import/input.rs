//! Turns a file or standard input into numbered lines of text, whatever its compression, encoding
//! and line ends.

use std::{
    collections::VecDeque,
    fs::File,
    io::{BufRead, BufReader, Cursor, Read},
    path::Path,
};

use anyhow::{Context, Result, bail};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::ProgressBar;

use super::{foreign, json};
use crate::series::number::counted;

const MAX_LINE_BYTES: usize = 1 << 20;
/// Stands in for a longer line, which is then skipped and named like any malformed one.
const OVERLONG: &str = "(a line longer than 1 MiB)";
/// The start of a file that its encoding is judged by.
const PEEK_BYTES: u64 = 256;

type Bytes = Box<dyn Read + Send>;

pub struct Line {
    pub number: u64,
    pub text: String,
}

pub struct Input {
    title: String,
    stem: String,
    bytes: Bytes,
    bar: ProgressBar,
}

fn peek(mut bytes: Bytes) -> Result<(Vec<u8>, Bytes)> {
    let mut start = Vec::new();
    bytes.by_ref().take(PEEK_BYTES).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(bytes))))
}

/// The encoding that the first bytes give away, if any.
fn evident_encoding(start: &[u8]) -> Result<Option<&'static Encoding>> {
    if let Some(advice) = foreign::advice_for(start) {
        bail!(advice);
    }
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return Ok(Some(encoding));
    }
    let zeros_at = |offset: usize| {
        start
            .iter()
            .skip(offset)
            .step_by(2)
            .filter(|byte| **byte == 0)
            .count()
    };
    match (zeros_at(0), zeros_at(1)) {
        (0, 0) => Ok(None),
        (even, odd) if odd > start.len() / 4 && even < odd / 8 + 1 => Ok(Some(UTF_16LE)),
        (even, odd) if even > start.len() / 4 && odd < even / 8 + 1 => Ok(Some(UTF_16BE)),
        _ => bail!("it is not a text file"),
    }
}

impl Input {
    /// `-` is standard input. `progress` makes a bar for a number of bytes, if that is known.
    pub fn open(path: &Path, progress: impl FnOnce(Option<u64>) -> ProgressBar) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::of(
                "standard input",
                "stdin",
                Box::new(std::io::stdin()),
                progress(None),
            ));
        }
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let size = file
            .metadata()
            .ok()
            .filter(std::fs::Metadata::is_file)
            .map(|metadata| metadata.len());
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let stem = Path::new(name.strip_suffix(".gz").unwrap_or(&name))
            .file_stem()
            .unwrap_or_default()
            .to_string_lossy();
        Ok(Self::of(
            &path.display().to_string(),
            &stem,
            Box::new(file),
            progress(size),
        ))
    }

    pub fn of(title: &str, stem: &str, bytes: Bytes, bar: ProgressBar) -> Self {
        Self {
            title: title.to_owned(),
            stem: stem.to_owned(),
            bytes: Box::new(bar.wrap_read(bytes)),
            bar,
        }
    }

    /// What the file says of its own encoding wins over `stated`. JSON comes as the lines of a table.
    pub fn lines(self, stated: Option<&'static Encoding>) -> Result<Lines> {
        let (mut start, mut bytes) = peek(self.bytes)?;
        if start.starts_with(b"\x1f\x8b") {
            (start, bytes) = peek(Box::new(flate2::read::MultiGzDecoder::new(bytes)))?;
        }
        if let Some(encoding) = evident_encoding(&start)?
            .or(stated)
            .filter(|encoding| *encoding != UTF_8)
        {
            bytes = Box::new(
                DecodeReaderBytesBuilder::new()
                    .encoding(Some(encoding))
                    .build(bytes),
            );
        }
        (start, bytes) = peek(bytes)?;
        let mut from_json = None;
        if json::is_json(&String::from_utf8_lossy(&start)) {
            let text = DecodeReaderBytesBuilder::new().strip_bom(true).build(bytes);
            let (table, notes) = json::as_table(text, &self.stem)?;
            bytes = Box::new(table);
            from_json = Some(notes);
        }
        Ok(Lines {
            from_json,
            title: self.title,
            stem: self.stem,
            bar: self.bar,
            ..Lines::live(bytes)
        })
    }
}

pub struct Lines {
    /// How messages refer to the file.
    pub title: String,
    /// Its name without its folder and endings.
    pub stem: String,
    /// Set if the lines were made from JSON.
    pub from_json: Option<json::Notes>,
    peeked: VecDeque<Line>,
    reader: BufReader<Bytes>,
    number: u64,
    after_return: bool,
    /// The first line that is unlikely to be Windows-1252 either.
    foreign_line: Option<u64>,
    holds_names: bool,
    /// The first line that was not UTF-8, and so was read as Windows-1252.
    pub first_legacy_line: Option<u64>,
    bar: ProgressBar,
}

impl Lines {
    /// Lines that are taken as they come, without waiting for more to judge the encoding by.
    pub fn live(bytes: Bytes) -> Self {
        let title = String::new();
        let stem = String::new();
        let bar = ProgressBar::hidden();
        Self {
            title,
            stem,
            from_json: None,
            peeked: VecDeque::new(),
            reader: BufReader::new(bytes),
            number: 0,
            after_return: false,
            foreign_line: None,
            holds_names: false,
            first_legacy_line: None,
            bar,
        }
    }

    /// From now on, text in an unknown code page is an error, because it would be stored. A log's
    /// is only hashed.
    pub fn expect_names(&mut self) -> Result<()> {
        self.holds_names = true;
        let Some(number) = self.foreign_line else {
            return Ok(());
        };
        bail!(
            "line {number} is neither UTF-8 nor likely Windows-1252; \
             name its code page with --encoding"
        )
    }

    /// The line that is `index` lines ahead, without taking it.
    pub fn peek(&mut self, index: usize) -> Result<Option<&str>> {
        while self.peeked.len() <= index
            && let Some(bytes) = self.next_bytes()?
        {
            let line = self.decode(bytes)?;
            self.peeked.push_back(line);
        }
        Ok(self.peeked.get(index).map(|line| line.text.as_str()))
    }

    /// The next line without its LF, CRLF or CR.
    fn next_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        let mut overlong = false;
        loop {
            let buffer = self
                .reader
                .fill_buf()
                .with_context(|| format!("reading fails after line {}", self.number))?;
            if std::mem::take(&mut self.after_return) && buffer.first() == Some(&b'\n') {
                self.reader.consume(1);
                continue;
            }
            if buffer.is_empty() {
                return Ok((!line.is_empty()).then_some(line));
            }
            let end = buffer.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(buffer.len());
            line.extend_from_slice(&buffer[..length]);
            if overlong || line.len() > MAX_LINE_BYTES {
                line = OVERLONG.into();
                overlong = true;
            }
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }

    /// Reads the bytes that are not UTF-8 as Windows-1252, unless they come in runs as only other
    /// scripts have them.
    fn decode_legacy(&mut self, bytes: &[u8]) -> Result<String> {
        let number = self.number;
        self.first_legacy_line.get_or_insert(number);
        let strays = bytes
            .utf8_chunks()
            .filter(|chunk| !chunk.invalid().is_empty())
            .count();
        let other_script = strays > 1 && bytes.split(u8::is_ascii).any(|run| run.len() > 3);
        self.foreign_line = self.foreign_line.or(other_script.then_some(number));
        if self.holds_names {
            self.expect_names()?;
        }
        let legacy = |bytes: &[u8]| {
            WINDOWS_1252
                .decode_without_bom_handling(bytes)
                .0
                .into_owned()
        };
        Ok(bytes
            .utf8_chunks()
            .map(|chunk| chunk.valid().to_owned() + &legacy(chunk.invalid()))
            .collect())
    }

    fn decode(&mut self, bytes: Vec<u8>) -> Result<Line> {
        self.number += 1;
        if self.number.is_multiple_of(1 << 14) {
            self.bar.set_message(counted(self.number, "line"));
        }
        let mut text =
            String::from_utf8(bytes).or_else(|error| self.decode_legacy(error.as_bytes()))?;
        // Files that were joined carry a byte-order mark at each seam, and DOS ended files with
        // Ctrl-Z.
        if text.starts_with(['\u{feff}', '\x1a']) {
            text = text.trim_start_matches(['\u{feff}', '\x1a']).to_owned();
        }
        Ok(Line {
            number: self.number,
            text,
        })
    }
}

impl Iterator for Lines {
    type Item = Result<Line>;

    fn next(&mut self) -> Option<Result<Line>> {
        self.peeked.pop_front().map(Ok).or_else(|| {
            self.next_bytes()
                .transpose()
                .map(|bytes| self.decode(bytes?))
        })
    }
}

/// A whole small file, such as a settings file.
pub fn read_text(path: &Path) -> Result<String> {
    let lines = || {
        Input::open(path, |_| ProgressBar::hidden())?
            .lines(None)?
            .map(|line| Ok(line?.text + "\n"))
            .collect::<Result<String>>()
    };
    lines().with_context(|| format!("cannot read {}", path.display()))
}
