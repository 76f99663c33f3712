//! A file's lines, one at a time and of bounded length, however it is compressed or encoded.

use std::cell::Cell;
use std::fs::File;
use std::io::{self, BufRead, BufReader, Cursor, ErrorKind, Read};
use std::path::Path;
use std::rc::Rc;

use anyhow::{anyhow, bail};
use flate2::read::MultiGzDecoder;

use crate::simulate::fleet::log::tally::Skip;
use crate::text;

/// Envoy takes 60 KiB of headers by default, and JSON's escapes can make more of them.
const LONGEST: usize = 256 * 1024;
const GZIP: &[u8] = b"\x1f\x8b";
const OTHER_ARCHIVES: [(&[u8], &str); 4] = [
    (b"\x28\xb5\x2f\xfd", "zstd"),
    (b"\xfd7zXZ", "xz"),
    (b"BZh", "bzip2"),
    (b"PK\x03\x04", "zip, or a spreadsheet"),
];

pub struct Lines {
    source: BufReader<Box<dyn Read>>,
    is_gzip: bool,
    /// Both in the bytes of the file as it is stored.
    size: Option<u64>,
    bytes_read: Rc<Cell<u64>>,
    number: u64,
    bytes: Vec<u8>,
    /// Whether the last line ended in `\r`, so that a `\n` next is part of that ending.
    after_return: bool,
    damage: Option<io::Error>,
}

pub struct Line<'a> {
    pub number: u64,
    pub text: Result<&'a str, Skip>,
}

impl Lines {
    pub fn open(path: &Path) -> anyhow::Result<Self> {
        let (file, size): (Box<dyn Read>, _) = if path == "-" {
            (Box::new(io::stdin()), None)
        } else {
            let file = File::open(path)?;
            // A pipe's length is 0.
            let size = Some(file.metadata()?.len()).filter(|&size| size > 0);
            (Box::new(file), size)
        };
        let bytes_read = Rc::default();
        let (mut start, mut source) = peek(Counted(file, Rc::clone(&bytes_read)))?;
        let is_gzip = start.starts_with(GZIP);
        if is_gzip {
            (start, source) = peek(MultiGzDecoder::new(source)).map_err(|error| {
                anyhow!("the gzip data is damaged ({error}); fetch the file again")
            })?;
        }
        if let Some((_, name)) = OTHER_ARCHIVES.iter().find(|(m, _)| start.starts_with(m)) {
            bail!("this is {name}; give it as plain text or gzip, or pipe the text to `--log -`");
        }
        Ok(Self {
            source: BufReader::new(Box::new(text::decoder(source))),
            is_gzip,
            size,
            bytes_read,
            number: 0,
            bytes: Vec::new(),
            after_return: false,
            damage: None,
        })
    }

    pub fn next(&mut self) -> io::Result<Option<Line<'_>>> {
        match self.fill() {
            Ok(true) => self.number += 1,
            Ok(false) => return Ok(None),
            // A log that is still being compressed ends so, and the lines before are good.
            Err(error) if self.is_gzip && error.raw_os_error().is_none() => {
                self.damage = Some(error);
                return Ok(None);
            }
            Err(error) => return Err(error),
        }
        // Joined files have marks within, and rotation by truncating leaves zeros.
        let is_padding = |c| matches!(c, ' ' | '\u{feff}' | '\0' | '\u{1a}');
        let text = match str::from_utf8(&self.bytes) {
            Ok(text) if text.len() <= LONGEST => Ok(text.trim_matches(is_padding)),
            _ => Err(Skip::Unreadable(format!("is over {} KiB", LONGEST / 1024))),
        };
        let number = self.number;
        Ok(Some(Line { number, text }))
    }

    pub fn part_read(&self) -> Option<f64> {
        let part = self.bytes_read.get() as f64 / self.size? as f64;
        Some(part.min(1.0))
    }

    pub fn damage(&self) -> Option<String> {
        let (error, line) = (self.damage.as_ref()?, self.number);
        Some(match error.kind() {
            ErrorKind::UnexpectedEof => format!("the gzip data is cut short after line {line}"),
            _ => format!("the gzip data is damaged ({error}); reading ended after line {line}"),
        })
    }

    /// Reads a line into `bytes`, of which it keeps one more than the longest. False at the end.
    fn fill(&mut self) -> io::Result<bool> {
        self.bytes.clear();
        loop {
            let chunk = self.source.fill_buf()?;
            let Some(&first) = chunk.first() else {
                return Ok(!self.bytes.is_empty());
            };
            if std::mem::take(&mut self.after_return) && first == b'\n' {
                self.source.consume(1);
                continue;
            }
            let end = chunk.iter().position(|byte| matches!(byte, b'\n' | b'\r'));
            let length = end.unwrap_or(chunk.len());
            let room = LONGEST + 1 - self.bytes.len();
            self.bytes.extend_from_slice(&chunk[..length.min(room)]);
            self.after_return = chunk.get(length) == Some(&b'\r');
            self.source.consume(length + usize::from(end.is_some()));
            if end.is_some() {
                return Ok(true);
            }
        }
    }
}

/// The first few bytes, and a reader that still begins with them.
fn peek(mut source: impl Read + 'static) -> io::Result<(Vec<u8>, Box<dyn Read>)> {
    let mut start = Vec::new();
    source.by_ref().take(8).read_to_end(&mut start)?;
    Ok((start.clone(), Box::new(Cursor::new(start).chain(source))))
}

/// A reader that tells how much it has given, from inside the decoders that own it.
struct Counted<R>(R, Rc<Cell<u64>>);

impl<R: Read> Read for Counted<R> {
    fn read(&mut self, buffer: &mut [u8]) -> io::Result<usize> {
        let length = self.0.read(buffer)?;
        self.1.update(|total| total + length as u64);
        Ok(length)
    }
}
