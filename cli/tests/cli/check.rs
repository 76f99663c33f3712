//! `tidegate check`, and through it the reader that every command shares.

use std::fs::File;

use serde_json::{Value, json};

use crate::run::{Ran, Scratch, command, tidegate};

const YAML: &str = "\
# Bücher
class: {trusted: true}
budgets:
  - domains: bücher.example
    rpm: 6000
";

fn expected() -> Value {
    json!({"class": {"trusted": true}, "budgets": [{"domains": "bücher.example", "rpm": 6000}]})
}

/// Runs `check` on a file, with the scratch folder left out of what it says.
fn check(name: &str, content: impl AsRef<[u8]>, flags: &[&str]) -> Ran {
    let scratch = Scratch::new();
    let path = scratch.file(name, content);
    let ran = tidegate(["check", &path].iter().chain(flags));
    Ran {
        code: ran.code,
        stdout: ran.stdout.replace(&path, name),
        stderr: ran.stderr.replace(&path, name),
    }
}

#[track_caller]
fn read_as(name: &str, content: impl AsRef<[u8]>) -> Value {
    serde_json::from_str(&check(name, content, &["--print"]).succeeds()).unwrap()
}

#[track_caller]
fn assert_refused(name: &str, content: impl AsRef<[u8]>, start: &str, phrase: &str) {
    let error = check(name, content, &[]).fails();
    assert!(
        error.starts_with(&format!("error: {start}")) && error.contains(phrase),
        "{error}"
    );
}

fn manifest(kind: &str, url: &str, config: &str) -> String {
    let (parent, indent) = if kind == "WasmPlugin" {
        ("", "  ")
    } else {
        ("  wasm:\n", "    ")
    };
    let config: String = config
        .lines()
        .flat_map(|line| [indent, "  ", line, "\n"])
        .collect();
    format!(
        "kind: {kind}\nspec:\n{parent}{indent}url: oci://example.com/{url}\n{indent}pluginConfig:\n{config}"
    )
}

#[test]
fn a_fleet_config_passes_without_naming_a_region() {
    let ran = tidegate(["check", "examples/tidegate.yaml", "--strict"]);
    assert!(!ran.stderr.contains("warning"), "{ran:?}");
    assert!(
        ran.succeeds()
            .ends_with(": ok, 2 budgets shared by 3 regions\n")
    );
}

#[test]
fn a_mistake_is_shown_with_its_file_and_line() {
    let error = check("t.yaml", format!("{YAML}    high_share: 75\n"), &[]).fails();
    let message = "budgets[0].high_share: 75 is not a share from 0 to 1; for 75%, write 0.75";
    assert_eq!(error, format!("error: t.yaml:6: {message}\n"));

    let json = "{\"budgets\": [{\n\"rpm\": 1,\n\"domains\": [\n\"a\",\n\"http://b\"]}]}";
    assert_refused("t.json", json, "t.json:5: budgets[0].domains[1]: ", "URL");
}

#[test]
fn a_warning_fails_only_a_strict_check() {
    let unwise = format!("{YAML}    burst: 10\n");
    let ran = check("t.yaml", &unwise, &[]);
    assert!(
        ran.stderr
            .starts_with("warning: t.yaml:6: budgets[0].burst: 10 "),
        "{ran:?}"
    );
    assert_eq!(
        ran.succeeds(),
        "t.yaml:2: ok, 1 budget enforced by one proxy alone\n"
    );
    assert!(
        check("t.yaml", &unwise, &["--strict"])
            .fails()
            .contains("--strict")
    );
}

#[test]
fn a_fleet_needs_expected_proxies_and_passes_strict_with_a_note_on_failover() {
    let strict = |fields: &str| {
        let config = format!("{YAML}regions: [eu, us]\ngossip: {{cluster: c{fields}}}\n");
        check("t.yaml", config, &["--strict"])
    };
    let error = strict("").fails();
    let cause = "t.yaml:7: gossip: `expected_proxies` is required";
    assert!(error.contains(cause), "{error}");

    let noted = strict(", expected_proxies: 1");
    let note = "note: t.yaml:7: gossip: if \"eu\" dies, the other regions can carry 50%";
    assert!(noted.stderr.starts_with(note), "{noted:?}");
    noted.succeeds();
    let chosen = strict(", expected_proxies: 1, failover_after: 15s");
    assert_eq!((chosen.code, &*chosen.stderr), (Some(0), ""));
}

#[test]
fn a_key_left_blank_by_a_template_warns() {
    let ran = check("t.yaml", format!("{YAML}    mode:\n"), &[]);
    let start = "warning: t.yaml:6: budgets[0].mode: this has no value";
    assert!(ran.stderr.starts_with(start), "{ran:?}");
    ran.succeeds();
}

#[test]
fn encodings_and_line_endings_read_alike() {
    for text in [YAML.to_owned(), format!("{:#}", expected())] {
        let marked = format!("\u{feff}{}", text.replace('\n', "\r\n"));
        let utf16 = |unit: fn(u16) -> [u8; 2]| marked.encode_utf16().flat_map(unit).collect();
        let files: [Vec<u8>; 4] = [
            text.replace('\n', "\r").into(),
            marked.clone().into(),
            utf16(u16::to_le_bytes),
            utf16(u16::to_be_bytes),
        ];
        for saved in files {
            assert_eq!(read_as("config", saved), expected());
        }
    }
}

#[test]
fn json_may_have_comments_and_trailing_commas() {
    let rest = r#""class": {"trusted": true}, "budgets": [{"domains": "b\u00fccher.example", "rpm": 6000,},]}"#;
    for start in ["// one\n{ /* two */", "{ # one\n", "# one\n{"] {
        assert_eq!(
            read_as("t.json", format!("{start}{rest}")),
            expected(),
            "{start}"
        );
    }
}

#[test]
fn yaml_words_and_digits_stay_as_typed() {
    let yaml = "regions: [no, on]\ngossip: {cluster: c, expected_proxies: 1}\nbudgets: [{name: 007, domains: a, rpm: 6_000}]";
    let json = read_as("t.yaml", yaml);
    assert_eq!(json["regions"], json!(["no", "on"]));
    assert_eq!(
        json["budgets"],
        json!([{"name": "007", "domains": "a", "rpm": 6000}])
    );
}

#[test]
fn the_most_budgets_may_share_one_anchor() {
    let mut yaml =
        "budgets:\n- &base {domains: a, rpm: 60, exempt: [/a, /b], mode: shadow}\n".to_owned();
    yaml.extend(
        (1..tidegate_protocol::limits::BUDGETS)
            .map(|n| format!("- {{<<: *base, domains: d{n}}}\n")),
    );
    assert!(
        check("t.yaml", yaml, &[])
            .succeeds()
            .contains("ok, 20000 budgets")
    );
}

#[test]
fn a_file_that_cannot_be_read_says_why() {
    assert_refused(
        "t",
        b"# a\n# B\xfccher\n",
        "t:2: this line is not UTF-8",
        "save the file as UTF-8",
    );
    assert_refused(
        "t",
        b"\0asm\x01\0\0\0",
        "cannot read t: this is not a text file",
        "UTF-8",
    );
    assert_refused("t", b"\xff\xfea\0b", "t:1: ", "not UTF-8");
    assert_refused("t", "# nothing\n---\n", "t: the file is empty", "");
    assert_refused(
        "t",
        "budgets:\n- domains: *.example.com\n",
        "t:2: ",
        "wildcard in quotes",
    );
    assert_refused("t", "budgets:\n\t- rpm: 1\n", "t:2: ", "spaces, not tabs");
    assert_refused(
        "t",
        "```yaml\nbudgets: []\n```\n",
        "t:1: ",
        "Markdown fence",
    );
    assert_refused(
        "t",
        "gossip:\n  cluster:\u{a0}c\n",
        "t:1: gossip: ",
        "no-break space",
    );
    assert_refused(
        "t.json",
        "{\"budgets\": [\n{\"rpm\": 1 \"a\": 2}]}",
        "t.json:2: not valid JSON",
        "comma",
    );
    assert!(
        tidegate(["check", "missing.yaml"])
            .fails()
            .starts_with("error: cannot read missing.yaml: ")
    );
}

#[test]
fn a_repeated_key_is_refused_in_either_syntax() {
    assert_refused(
        "t",
        format!("{YAML}    rpm: 1\n"),
        "t:6: ",
        "duplicate mapping key `rpm`",
    );
    assert_refused(
        "t",
        "{\"budgets\": [{\"rpm\": 1,\n\"rpm\": 2}]}",
        "t:1: budgets[0].rpm: ",
        "line 2",
    );
}

#[test]
fn the_config_is_found_in_a_manifest_among_others() {
    let other = manifest("WasmPlugin", "basic-auth", "users: [a]");
    for kind in ["WasmPlugin", "TrafficExtension"] {
        let ours = manifest(kind, "limiter", YAML);
        assert_eq!(read_as("t.yaml", &ours), expected());
        let file = format!("---\nkind: Service\nspec: {{}}\n---\n{other}---\n{ours}---\n");
        assert_eq!(read_as("t.yaml", file), expected());
    }
    let list = json!({"kind": "List", "items": [{"kind": "WasmPlugin", "spec": {"pluginConfig": expected()}}]});
    assert_eq!(read_as("t.json", list.to_string()), expected());
}

#[test]
fn every_tidegate_manifest_in_a_file_is_checked() {
    let [good, bad] = [YAML, "budget: []"].map(|config| manifest("WasmPlugin", "tidegate", config));
    assert_refused(
        "t",
        format!("{good}---\n{bad}"),
        "t:15: budget: ",
        "did you mean \"budgets\"?",
    );
    assert_refused(
        "t",
        manifest("WasmPlugin", "x", ""),
        "t:4: the config is empty",
        "`budgets`",
    );
    assert_refused(
        "t",
        "kind: Service\n",
        "t: found no Tidegate config",
        "spec.pluginConfig",
    );
}

#[test]
fn a_dash_reads_standard_input() {
    let scratch = Scratch::new();
    let input = File::open(scratch.file("t", YAML)).unwrap();
    let ran = Ran::from(command(["check", "-"]).stdin(input).output().unwrap());
    assert!(ran.succeeds().starts_with("<stdin>:2: ok"));
}

#[test]
fn giving_unclassed_requests_the_whole_burst_passes_strict_in_silence() {
    let scratch = Scratch::new();
    for class in ["", "class: {trusted: true}\n"] {
        let config =
            format!("{class}budgets: [{{domains: a, rpm: 600, burst: 40, high_share: 0}}]");
        let ran = tidegate(["check", "--strict", &scratch.file("tidegate.yaml", config)]);
        assert_eq!((ran.code, &*ran.stderr), (Some(0), ""));
    }
}

#[test]
fn strip_is_noted_to_change_routes_and_still_passes_strict() {
    let scratch = Scratch::new();
    let config = "class: {trusted: true, strip: true}\nbudgets: [{domains: a, rpm: 600}]";
    let ran = tidegate(["check", "--strict", &scratch.file("tidegate.yaml", config)]);
    for words in [
        "class.strip",
        "a route that matches on it",
        "request_headers_to_remove",
    ] {
        assert!(ran.stderr.contains(words), "{ran:?}");
    }
    ran.succeeds();
}
