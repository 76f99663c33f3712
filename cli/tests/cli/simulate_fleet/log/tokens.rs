//! Logs that say what each response used.

use serde_json::json;

use super::{report, simulate};

const TOKENS: &str =
    "budgets: [{name: llm, domains: llm.example.com, rate: 600/min, burst: 5000, unit: tokens}]";

/// Ten requests, a tenth of a second apart, that have those `values` after the time.
fn log(columns: &str, values: &str) -> String {
    let rows = (0..10).map(|tenth| format!("2026-03-02T09:00:00.{tenth}Z,{values}\n"));
    format!("time,{columns}\n{}", rows.collect::<String>())
}

#[track_caller]
fn admitted(config: &str, columns: &str, values: &str) -> u64 {
    let report = report(config, log(columns, values), &[]);
    report["tokens"][0]["fleet"]["admitted"].as_u64().unwrap()
}

#[test]
fn tokens_are_read_under_each_of_their_usual_names() {
    let elsewhere = format!("usage: {{header: x-used}}\n{TOKENS}");
    for (config, columns, values) in [
        (TOKENS, "tokens", "300"),
        (TOKENS, "total_tokens,prompt_tokens", "300,100"),
        (TOKENS, "prompt_tokens,completion_tokens", "100,200"),
        (TOKENS, "ContextTokens,GeneratedTokens", "100,200"),
        (&elsewhere, "x-used,tokens", "300,1"),
    ] {
        assert_eq!(admitted(config, columns, values), 3_000, "{columns}");
    }
}

#[test]
fn thousands_may_be_set_apart_in_any_way() {
    let roomy = TOKENS.replace("5000", "50000");
    for tokens in ["1200", "\"1,200\"", "1.200", "1 200", "1200.0"] {
        assert_eq!(admitted(&roomy, "tokens", tokens), 12_000, "{tokens}");
    }
}

#[test]
fn a_reservation_is_held_for_as_long_as_its_response_takes() {
    assert_eq!(admitted(TOKENS, "tokens,duration", "100,5"), 1_000);
    // Until a reply has been seen, each reserves 1,000.
    assert_eq!(admitted(TOKENS, "tokens,duration", "100,5000"), 500);
    assert_eq!(admitted(TOKENS, "tokens,request_time", "100,5"), 500);
}

#[test]
fn a_quota_counts_only_its_statuses() {
    let config = "quotas: [{domains: a.example, client: {address: true}, rate: 3/h, count: {statuses: 401}}]";
    let refused = |status| {
        let log = log(
            "host,client,status",
            &format!("a.example,192.0.2.1,{status}"),
        );
        report(config, log, &[])["quotas"][0]["fleet"]["refused"].clone()
    };
    assert_eq!([200, 401].map(refused), [json!(0), json!(7)]);
}

#[test]
fn a_log_with_no_tokens_or_with_words_for_them_is_refused() {
    for (columns, values, words) in [
        ("path", "/", "no line has any; add a `tokens` field"),
        ("tokens", "many", r#"has "many" for tokens"#),
    ] {
        let error = simulate(TOKENS, log(columns, values), &[]).fails();
        assert!(error.contains(words), "{error}");
    }
}
