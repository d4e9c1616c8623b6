//! Reads a file that is still being written, across rotation by renaming or by truncation.

use std::{
    fs::{self, File},
    io::{self, Read, Seek},
    os::unix::fs::MetadataExt,
    path::PathBuf,
    time::Duration,
};

use tokio_util::sync::CancellationToken;

const POLL: Duration = Duration::from_millis(100);

pub struct Tail {
    path: PathBuf,
    file: File,
    ends_in_newline: bool,
    stop: CancellationToken,
}

impl Tail {
    /// Once `stop` is cancelled, reading ends when it has caught up.
    pub fn open(path: PathBuf, stop: CancellationToken) -> io::Result<Self> {
        Ok(Self {
            file: File::open(&path)?,
            path,
            ends_in_newline: true,
            stop,
        })
    }

    /// The file to go on with, if the present one has been replaced or cut.
    fn successor(&mut self) -> io::Result<Option<File>> {
        // Between the renaming and the new file's creation there is none.
        let Ok(named) = fs::metadata(&self.path) else {
            return Ok(None);
        };
        let open = self.file.metadata()?;
        // A writer keeps to the renamed file until it is told to reopen, which its first new line
        // shows.
        let replaced = (named.dev(), named.ino()) != (open.dev(), open.ino()) && named.len() > 0;
        Ok(if replaced || open.len() < self.file.stream_position()? {
            File::open(&self.path).ok()
        } else {
            None
        })
    }
}

impl Read for Tail {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        if buffer.is_empty() {
            return Ok(0);
        }
        loop {
            // Looked for first, so that what was written before the rotation is still read after
            // it.
            let successor = self.successor()?;
            let stopping = self.stop.is_cancelled();
            match (self.file.read(buffer)?, successor) {
                (0, Some(file)) => {
                    self.file = file;
                    if !std::mem::replace(&mut self.ends_in_newline, true) {
                        buffer[0] = b'\n';
                        return Ok(1);
                    }
                }
                (0, None) if stopping => return Ok(0),
                (0, None) => std::thread::sleep(POLL),
                (count, _) => {
                    self.ends_in_newline = buffer[count - 1] == b'\n';
                    return Ok(count);
                }
            }
        }
    }
}
