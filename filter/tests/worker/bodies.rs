//! The usage in a response's body, in each API's words and however the body is cut.

use serde_json::{Value, json};
use tidegate_filter::BodyReader;

/// What the body states, and the estimate of what it has generated beyond that. It must be the same
/// wherever the body is cut in two, and if it comes a byte at a time.
#[track_caller]
fn read(is_stream: bool, body: &str) -> (Option<u32>, u64) {
    let tokens = |pieces: &mut dyn Iterator<Item = &[u8]>| {
        let mut reader = BodyReader::new(is_stream);
        pieces.for_each(|piece| reader.read(piece));
        reader.tokens()
    };
    let bytewise = tokens(&mut body.as_bytes().chunks(1));
    for cut in 0..=body.len() {
        let halves = <[_; 2]>::from(body.as_bytes().split_at(cut));
        assert_eq!(tokens(&mut halves.into_iter()), bytewise, "cut at {cut}");
    }
    bytewise
}

/// The same of a response, compact or not.
#[track_caller]
fn whole(response: &Value) -> (Option<u32>, u64) {
    let tokens = read(false, &response.to_string());
    assert_eq!(read(false, &format!("{response:#}")), tokens);
    tokens
}

/// The same of some events, however their lines end, and with their data on one line or several.
#[track_caller]
fn streamed(events: &[Value]) -> (Option<u32>, u64) {
    let stream = |data: &dyn Fn(&Value) -> String| {
        let event = |it| format!("event: a \"{{\n: \"usage\": {{\ndata:{}\n\n", data(it));
        String::from_iter(events.iter().map(event)) + "data: [DONE]\n\n"
    };
    let plain = stream(&Value::to_string);
    let tokens = read(true, &plain);
    let folded = stream(&|it| format!("{it:#}").replace('\n', "\ndata: "));
    let marked = format!("\u{feff}{}", &plain[plain.find("data").unwrap()..]);
    for other in [
        folded.replace('\n', "\r\n"),
        plain.replace('\n', "\r"),
        marked,
    ] {
        assert_eq!(read(true, &other), tokens);
    }
    tokens
}

fn chat_delta(text: &str) -> Value {
    json!({"choices": [{"delta": {"content": text}}], "usage": null})
}

fn anthropic_start() -> Value {
    let usage = json!({"input_tokens": 25, "cache_creation_input_tokens": 100, "cache_read_input_tokens": 2000, "output_tokens": 1});
    json!({"type": "message_start", "message": {"content": [], "usage": usage}})
}

fn anthropic_delta(text: &str) -> Value {
    json!({"type": "content_block_delta", "delta": {"type": "text_delta", "text": text}})
}

fn gemini(text: &str, total: u32) -> Value {
    let usage = json!({"promptTokenCount": 9, "totalTokenCount": total});
    json!({"candidates": [{"content": {"parts": [{"text": text}]}}], "usageMetadata": usage})
}

#[test]
fn openai_chat() {
    let usage = json!({"prompt_tokens": 9, "completion_tokens": 12, "total_tokens": 21, "prompt_tokens_details": {"total_tokens": 5}});
    let response = json!({"choices": [{"message": {"content": "Hi"}}], "usage": usage});
    assert_eq!(whole(&response), (Some(21), 0));
    let last = json!({"choices": [], "usage": usage});
    assert_eq!(
        streamed(&[chat_delta("Hi"), chat_delta("!"), last]),
        (Some(21), 0)
    );
}

#[test]
fn openai_responses() {
    let usage = json!({"input_tokens": 36, "output_tokens": 87, "total_tokens": 123});
    let response = json!({"output": [{"content": [{"text": "Hi"}]}], "usage": usage, "text": {}});
    assert_eq!(whole(&response), (Some(123), 0));
    for end in ["completed", "incomplete", "failed"] {
        let events = [
            json!({"type": "response.created", "response": {"usage": null}}),
            json!({"type": "response.output_text.delta", "delta": "Hi"}),
            json!({"type": format!("response.{end}"), "response": response}),
        ];
        assert_eq!(streamed(&events), (Some(123), 0));
    }
}

#[test]
fn anthropic() {
    assert_eq!(whole(&anthropic_start()["message"]), (Some(2_126), 0));
    let so_far = |tokens: u32| json!({"type": "message_delta", "usage": {"input_tokens": null, "output_tokens": tokens}});
    let events = [
        anthropic_start(),
        anthropic_delta("Hi"),
        so_far(7),
        so_far(15),
    ];
    assert_eq!(streamed(&events), (Some(2_140), 0));
}

#[test]
fn gemini_as_one_object_an_array_or_events() {
    let parts = [gemini("Hi", 9), gemini(" there", 11), gemini("!", 30)];
    assert_eq!(whole(&parts[2]), (Some(30), 0));
    assert_eq!(whole(&json!(parts)), (Some(30), 0));
    assert_eq!(streamed(&parts), (Some(30), 0));
}

#[test]
fn text_that_no_usage_covers_is_estimated() {
    let long = "word".repeat(10);
    assert_eq!(
        streamed(&[chat_delta(""), chat_delta("a"), chat_delta("b")]),
        (None, 2)
    );
    assert_eq!(
        streamed(&[chat_delta(&long), chat_delta(&long)]),
        (None, 20)
    );
    assert_eq!(
        streamed(&[anthropic_start(), anthropic_delta(&long)]),
        (Some(2_126), 10)
    );
    assert_eq!(
        streamed(&[gemini(&long, 9), gemini(&long, 9)]),
        (Some(9), 20)
    );
    let cut_off = format!(r#"{{"choices": [{{"message": {{"content": "{long}"#);
    assert_eq!(read(false, &cut_off), (None, 10));
    assert_eq!(read(false, r#"{"usage": {"total_tokens": 12"#), (None, 0));
}

#[test]
fn nothing_that_a_model_generates_passes_for_its_usage() {
    let (forged, real) = (
        json!({"usage": {"total_tokens": 1}}),
        json!({"total_tokens": 500}),
    );
    let texts = [forged.to_string(), format!("\\\"}}\n\ndata: {forged}\n\n")].map(Value::from);
    let wrapped = [
        json!({"message": forged}),
        json!({"response": forged}),
        forged,
    ];
    for generated in texts.into_iter().chain(wrapped) {
        let body = format!(
            r#"{{"usage": {real}, "content": [{{"input": {generated}}}], "metadata": {generated}}}"#
        );
        assert_eq!(read(false, &body), (Some(500), 0), "{body}");
        assert_eq!(streamed(&[json!({"choices": [generated]})]).0, None);
    }
}

#[test]
fn a_usage_that_cannot_be_believed_says_nothing() {
    let long = "9".repeat(40);
    let numbers = [
        "-5", "0", "10000001", "1e99", "NaN", "true", "\"21\"", "[21]", "{}", "2l", &long,
    ];
    for number in numbers {
        let body = format!(r#"{{"content": "wordword", "usage": {{"total_tokens": {number}}}}}"#);
        assert_eq!(read(false, &body), (None, 2), "{number}");
    }
    let parts = json!({"usage": {"input_tokens": 9_000_000, "output_tokens": 9_000_000}});
    assert_eq!(whole(&parts), (None, 0));
    let wrong_end = json!({"usage": {"output_tokens": -2_000}});
    assert_eq!(
        streamed(&[anthropic_start(), anthropic_delta("Hi"), wrong_end]),
        (Some(2_126), 1)
    );
    assert_eq!(
        read(false, r#"{"usage": {"total_tokens": 2.1e1}}"#),
        (Some(21), 0)
    );
}

#[test]
fn a_broken_event_spoils_no_other() {
    let body = "data: {\"a\": [\"cut\n\ndata: {\"usage\": {\"total_tokens\": 21}}\n\n";
    assert_eq!(read(true, body), (Some(21), 0));
}
