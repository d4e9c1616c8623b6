//! Turns a file or standard input into numbered lines of text, whatever its compression, encoding and line ends.

use std::{
    fs::File,
    io::{BufRead, BufReader, Cursor, Read},
    path::Path,
};

use anyhow::{Context, Result, bail, ensure};
use encoding_rs::{Encoding, UTF_8, UTF_16BE, UTF_16LE, WINDOWS_1252};
use encoding_rs_io::DecodeReaderBytesBuilder;
use indicatif::ProgressBar;

use super::output::progress;

const MAX_LINE_BYTES: usize = 1 << 20;
/// The start of a file that its encoding is judged by.
const PEEK_BYTES: u64 = 256;

type Bytes = Box<dyn Read + Send>;

pub struct Line {
    pub number: u64,
    pub text: String,
}

pub struct Input {
    /// How messages refer to it.
    pub title: String,
    /// The file's name without its folder and endings.
    pub stem: String,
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
    let workbook = start.starts_with(b"PK\x03\x04") || start.starts_with(b"\xd0\xcf\x11\xe0");
    ensure!(!workbook, "it is a workbook or a zip archive; save the sheet as CSV");
    ensure!(
        !start.starts_with(b"\xff\xfe\0\0") && !start.starts_with(b"\0\0\xfe\xff"),
        "it is UTF-32; save it as UTF-8"
    );
    if let Some((encoding, _)) = Encoding::for_bom(start) {
        return Ok(Some(encoding));
    }
    let zeros_at = |offset: usize| start.iter().skip(offset).step_by(2).filter(|byte| **byte == 0).count();
    match (zeros_at(0), zeros_at(1)) {
        (0, 0) => Ok(None),
        (even, odd) if odd > start.len() / 4 && even < odd / 8 + 1 => Ok(Some(UTF_16LE)),
        (even, odd) if even > start.len() / 4 && odd < even / 8 + 1 => Ok(Some(UTF_16BE)),
        _ => bail!("it is not a text file"),
    }
}

impl Input {
    /// `-` is standard input.
    pub fn open(path: &Path) -> Result<Self> {
        if path == Path::new("-") {
            return Ok(Self::of("standard input", "stdin", Box::new(std::io::stdin()), progress("Reading", None)));
        }
        let file = File::open(path).with_context(|| format!("cannot open {}", path.display()))?;
        let size = file.metadata().ok().filter(std::fs::Metadata::is_file).map(|metadata| metadata.len());
        let name = path.file_name().unwrap_or_default().to_string_lossy();
        let stem =
            Path::new(name.strip_suffix(".gz").unwrap_or(&name)).file_stem().unwrap_or_default().to_string_lossy();
        Ok(Self::of(&path.display().to_string(), &stem, Box::new(file), progress("Reading", size)))
    }

    pub fn of(title: &str, stem: &str, bytes: Bytes, bar: ProgressBar) -> Self {
        Self { title: title.to_owned(), stem: stem.to_owned(), bytes: Box::new(bar.wrap_read(bytes)), bar }
    }

    /// What the file says of its own encoding wins over `stated`.
    pub fn lines(self, stated: Option<&'static Encoding>) -> Result<Lines> {
        let (mut start, mut bytes) = peek(self.bytes)?;
        if start.starts_with(b"\x1f\x8b") {
            (start, bytes) = peek(Box::new(flate2::read::MultiGzDecoder::new(bytes)))?;
        }
        if let Some(encoding) = evident_encoding(&start)?.or(stated).filter(|encoding| *encoding != UTF_8) {
            bytes = Box::new(DecodeReaderBytesBuilder::new().encoding(Some(encoding)).build(bytes));
        }
        Ok(Lines {
            reader: BufReader::new(bytes),
            number: 0,
            after_return: false,
            first_legacy_line: None,
            bar: self.bar,
        })
    }
}

pub struct Lines {
    reader: BufReader<Bytes>,
    number: u64,
    after_return: bool,
    /// The first line that was not UTF-8, and so was read as Windows-1252.
    pub first_legacy_line: Option<u64>,
    bar: ProgressBar,
}

impl Lines {
    /// The next line without its LF, CRLF or CR.
    fn next_bytes(&mut self) -> Result<Option<Vec<u8>>> {
        let mut line = Vec::new();
        loop {
            let buffer = self.reader.fill_buf().with_context(|| format!("reading fails after line {}", self.number))?;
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
            ensure!(line.len() <= MAX_LINE_BYTES, "line {} is longer than 1 MiB", self.number + 1);
            self.after_return = buffer.get(length) == Some(&b'\r');
            self.reader.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(Some(line));
            }
        }
    }

    /// Reads the bytes that are not UTF-8 as Windows-1252, unless they come in runs as only other scripts have them.
    fn decode_legacy(&mut self, bytes: &[u8]) -> Result<String> {
        let number = self.number;
        self.first_legacy_line.get_or_insert(number);
        let strays = bytes.utf8_chunks().filter(|chunk| !chunk.invalid().is_empty()).count();
        let other_script = strays > 1 && bytes.split(u8::is_ascii).any(|run| run.len() > 3);
        ensure!(
            !other_script,
            "line {number} is neither UTF-8 nor likely Windows-1252; name its code page with --encoding"
        );
        let legacy = |bytes: &[u8]| WINDOWS_1252.decode_without_bom_handling(bytes).0.into_owned();
        Ok(bytes.utf8_chunks().map(|chunk| chunk.valid().to_owned() + &legacy(chunk.invalid())).collect())
    }

    fn decode(&mut self, bytes: Vec<u8>) -> Result<Line> {
        self.number += 1;
        if self.number.is_multiple_of(1 << 14) {
            self.bar.set_message(super::output::counted(self.number, "line"));
        }
        let mut text = String::from_utf8(bytes).or_else(|error| self.decode_legacy(error.as_bytes()))?;
        // Files that were joined carry a byte-order mark at each seam, and DOS ended files with Ctrl-Z.
        if text.starts_with(['\u{feff}', '\x1a']) {
            text = text.trim_start_matches(['\u{feff}', '\x1a']).to_owned();
        }
        Ok(Line { number: self.number, text })
    }
}

impl Iterator for Lines {
    type Item = Result<Line>;

    fn next(&mut self) -> Option<Result<Line>> {
        self.next_bytes().transpose().map(|bytes| self.decode(bytes?))
    }
}

/// A whole small file, such as a settings file.
pub fn read_text(path: &Path) -> Result<String> {
    let lines = || Input::open(path)?.lines(None)?.map(|line| Ok(line?.text + "\n")).collect::<Result<String>>();
    lines().with_context(|| format!("cannot read {}", path.display()))
}
