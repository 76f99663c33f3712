//! However a log was stored or handed over, it gives the same report.

use std::fs::File;
use std::io::Write;

use flate2::Compression;
use flate2::write::GzEncoder;
use serde_json::Value;

use super::super::ALONE;
use super::{envoy, report};
use crate::run::{Ran, Scratch, command};

fn log() -> String {
    let line = |n| envoy(&format!("{n:02}.250"), "shop.example.com", "/é");
    (0..40).map(line).collect::<String>() + "junk\n"
}

fn gzip(bytes: impl AsRef<[u8]>) -> Vec<u8> {
    let mut encoder = GzEncoder::new(Vec::new(), Compression::default());
    encoder.write_all(bytes.as_ref()).unwrap();
    encoder.finish().unwrap()
}

fn utf16(text: &str, bytes: fn(u16) -> [u8; 2]) -> Vec<u8> {
    text.encode_utf16().flat_map(bytes).collect()
}

#[test]
fn encodings_line_endings_and_gzip_make_no_difference() {
    let (log, marked) = (log(), format!("\u{feff}{}", log()));
    let expected = report(ALONE, &log, &[]);
    assert_eq!(expected["lines"]["replayed"], 40);
    assert_eq!(expected["lines"]["unreadable"]["first"][0]["line"], 41);
    for (name, bytes) in [
        ("a mark", marked.clone().into_bytes()),
        ("CRLF", log.replace('\n', "\r\n").into_bytes()),
        ("CR", log.replace('\n', "\r").into_bytes()),
        ("no last ending", log.trim_end().into()),
        ("zeros first", format!("\0\0\0\0{log}").into_bytes()),
        ("Latin-1", log.chars().map(|c| c as u8).collect()),
        ("UTF-16LE", utf16(&marked, u16::to_le_bytes)),
        ("UTF-16BE", utf16(&marked, u16::to_be_bytes)),
        ("gzip", gzip(&log)),
        ("gzipped UTF-16", gzip(utf16(&marked, u16::to_le_bytes))),
        (
            "two members",
            [gzip(&log[..300]), gzip(&log[300..])].concat(),
        ),
    ] {
        assert_eq!(report(ALONE, bytes, &[]), expected, "{name}");
    }
}

#[test]
fn standard_input_may_be_gzipped_too() {
    let scratch = Scratch::new();
    let config = scratch.file("tidegate.yaml", ALONE);
    let input = File::open(scratch.file("log", gzip(log()))).unwrap();
    let mut command = command(["simulate", "fleet", &config, "--log", "-", "--json"]);
    let printed = Ran::from(command.stdin(input).output().unwrap()).succeeds();
    let printed: Value = serde_json::from_str(&printed).unwrap();
    assert_eq!(printed, report(ALONE, log(), &[]));
}

#[test]
fn gzip_that_is_cut_short_is_replayed_as_far_as_it_goes() {
    let bytes = [gzip(log()), gzip(log())[..20].to_vec()].concat();
    let lines = &report(ALONE, bytes, &[])["lines"];
    assert_eq!(lines["replayed"], 40);
    assert_eq!(lines["damage"], "the gzip data is cut short after line 41");
}

#[test]
fn an_endless_line_spoils_only_itself() {
    let lines = &report(ALONE, "x".repeat(300_000) + "\n" + &log(), &[])["lines"];
    assert_eq!(lines["replayed"], 40);
    assert_eq!(lines["unreadable"]["first"][0]["reason"], "is over 256 KiB");
}
