//! Decodes a file as editors and shells save it.

use anyhow::bail;

/// The text of UTF-8, UTF-16 or UTF-32 bytes, with no byte-order mark and with `\n` ending lines.
///
/// Without a mark, the zeros around the first character tell the encoding, as in YAML 1.2 § 5.2.
/// Nothing marks a legacy code page, so none is guessed.
pub fn decode(bytes: &[u8]) -> anyhow::Result<String> {
    let text = match bytes {
        [0, 0, 0xfe, 0xff, ..] | [0, 0, 0, _, ..] => utf32(bytes, u32::from_be_bytes),
        [0xff, 0xfe, 0, 0, ..] | [_, 0, 0, 0, ..] => utf32(bytes, u32::from_le_bytes),
        [0xfe, 0xff, ..] | [0, _, ..] => utf16(bytes, u16::from_be_bytes),
        [0xff, 0xfe, ..] | [_, 0, ..] => utf16(bytes, u16::from_le_bytes),
        _ => Some(utf8(bytes)?),
    };
    match text {
        Some(text) if !text.contains('\0') => Ok(text
            .trim_start_matches('\u{feff}')
            .replace("\r\n", "\n")
            .replace('\r', "\n")),
        _ => bail!("this is not a text file, or it is cut short; save it as YAML or JSON in UTF-8"),
    }
}

fn utf8(bytes: &[u8]) -> anyhow::Result<String> {
    let Some(chunk) = bytes.utf8_chunks().next() else {
        return Ok(String::new());
    };
    if let [byte, ..] = chunk.invalid() {
        let line = chunk.valid().split('\n').count();
        bail!("byte 0x{byte:02X} on line {line} is not UTF-8; save the file as UTF-8");
    }
    Ok(chunk.valid().to_owned())
}

fn utf16(bytes: &[u8], unit: fn([u8; 2]) -> u16) -> Option<String> {
    let (pairs, []) = bytes.as_chunks() else {
        return None;
    };
    char::decode_utf16(pairs.iter().copied().map(unit))
        .map(Result::ok)
        .collect()
}

fn utf32(bytes: &[u8], unit: fn([u8; 4]) -> u32) -> Option<String> {
    let (quads, []) = bytes.as_chunks() else {
        return None;
    };
    quads
        .iter()
        .copied()
        .map(unit)
        .map(char::from_u32)
        .collect()
}
