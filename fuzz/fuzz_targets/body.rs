//! Any body gives the same tokens wherever it is cut.

#![no_main]

use libfuzzer_sys::fuzz_target;
use serde_json::Value;
use tidegate_filter::BodyReader;
use tidegate_protocol::limits;

fn read<'a>(is_stream: bool, pieces: impl IntoIterator<Item = &'a [u8]>) -> (Option<u32>, u64) {
    let mut reader = BodyReader::new(is_stream);
    pieces.into_iter().for_each(|piece| reader.read(piece));
    reader.tokens()
}

fuzz_target!(|body: &[u8]| {
    for is_stream in [false, true] {
        let whole @ (stated, unstated) = read(is_stream, [body]);
        assert!(stated.is_none_or(|tokens| (1..=limits::USAGE).contains(&tokens)));
        assert!(unstated <= body.len() as u64);
        for size in [1, 7] {
            assert_eq!(read(is_stream, body.chunks(size)), whole);
        }
    }
    // Whatever a model generates, as text or as JSON, cannot stand in for the usage beside it.
    let text = Value::from(String::from_utf8_lossy(body));
    let generated = serde_json::from_slice(body).unwrap_or(text);
    let response = format!(r#"{{"usage": {{"total_tokens": 77}}, "content": [{generated}]}}"#);
    assert_eq!(read(false, [response.as_bytes()]), (Some(77), 0));
});
