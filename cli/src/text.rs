//! Text, from a file as editors and shells save it.

use std::fs::File;
use std::io::{self, Read};
use std::path::Path;

use anyhow::ensure;
use encoding_rs_io::DecodeReaderBytesBuilder;

/// Reads UTF-8, or UTF-16 with its byte-order mark. Any other byte becomes U+FFFD.
pub fn decoder(source: impl Read) -> impl Read {
    let mut builder = DecodeReaderBytesBuilder::new();
    builder
        .encoding(Some(encoding_rs::UTF_8))
        .bom_override(true);
    builder.build(source)
}

/// The whole of a file's text, with `\n` ending its lines. `-` is standard input.
pub fn read(path: &Path) -> anyhow::Result<String> {
    let text = if path == "-" {
        io::read_to_string(decoder(io::stdin()))?
    } else {
        io::read_to_string(decoder(File::open(path)?))?
    };
    ensure!(
        !text.contains('\0'),
        "this is not a text file; save it as text in UTF-8"
    );
    Ok(text.replace("\r\n", "\n").replace('\r', "\n"))
}
