//! `tidegate render`.

mod envoy;
mod istio;
mod schemas;
mod standby;

use serde_json::{Value, json};

use crate::run::{Ran, Scratch, tidegate};

/// Texts that YAML, a shell or Kubernetes would take for something else.
const HOSTILE: [&str; 30] = [
    "no",
    "ON",
    "y",
    "null",
    "~",
    "1e3",
    "1_000",
    "0x1F",
    "0o17",
    "017",
    "1:20",
    ".inf",
    "2001-01-01",
    "=",
    "<<",
    "- item",
    "a: b",
    "a #b",
    "*star",
    "&anchor",
    "!tag",
    "{{ x }}",
    "[",
    "\"'\\",
    "|",
    "%x",
    "---",
    "$(TIDEGATE_KEY)",
    "$$",
    "größe 🌊",
];

fn two_regions() -> Value {
    json!({
        "regions": ["eu-west", "us-east"],
        "gossip": { "cluster": "tidegate_gossip", "expected_proxies": 2, "failover_after": "15s" },
        "class": { "trusted": true },
        "budgets": [{ "name": "shop", "domains": ["shop.example.com"], "rpm": 6000 }],
    })
}

/// Renders `config` for a target, with flags that are separated by spaces.
fn render(target: &str, config: &Value, flags: &str) -> Ran {
    let scratch = Scratch::new();
    let file = scratch.file("tidegate.json", config.to_string());
    tidegate(
        ["render", target, &file]
            .into_iter()
            .chain(flags.split_whitespace()),
    )
}

#[test]
fn one_command_line_serves_both_targets() {
    let optional =
        "--image example.com/tidegate:1 --peer us-east=https://gossip.us-east.example.com";
    for target in ["envoy", "istio"] {
        let bare = render(target, &two_regions(), "--region eu-west");
        assert!(bare.stderr.contains("will not call us-east"), "{bare:#?}");
        assert!(bare.succeeds().contains("--region=eu-west"));
        let full = render(
            target,
            &two_regions(),
            &format!("--region eu-west {optional}"),
        );
        assert!(
            full.succeeds()
                .contains("--peer=us-east=https://gossip.us-east.example.com:443")
        );
    }
}

#[test]
fn an_unwise_config_is_rendered_with_advice() {
    let mut config = two_regions();
    config["gossip"] = json!({ "cluster": "tidegate_gossip", "expected_proxies": 2 });
    config["budgets"][0]["burst"] = json!(100);
    for target in ["envoy", "istio"] {
        let ran = render(target, &config, "--region eu-west");
        for (label, words) in [("warning", "under 3 s"), ("note", "carry 50%")] {
            let says = |line: &str| line.starts_with(label) && line.contains(words);
            assert!(ran.stderr.lines().any(says), "{ran:#?}");
        }
        ran.succeeds();
    }
}

#[test]
fn the_flag_replaces_the_configs_own_region() {
    let mut config = two_regions();
    config["region"] = json!("us-east");
    for target in ["envoy", "istio"] {
        assert!(
            render(target, &config, "")
                .succeeds()
                .contains("--region=us-east")
        );
        let moved = render(target, &config, "--region eu-west")
            .succeeds()
            .replace('"', "");
        assert!(
            moved.contains("region: eu-west") && !moved.contains("region: us-east"),
            "{moved}"
        );
    }
}

#[test]
fn a_mistake_prints_its_cause_and_no_yaml() {
    for (flags, cause) in [
        ("", "give --region, as one of: eu-west, us-east"),
        ("--region eu-wset", "did you mean \"eu-west\""),
        ("--region $(X)", "missing from `regions`"),
        ("--region eu-west --peer us-east", "write it as NAME=URL"),
        (
            "--region eu-west --peer us-east=gossip.example.com",
            "write it as NAME=URL",
        ),
        (
            "--region eu-west --peer $(X)=https://a.example.com",
            "not one of the config's regions",
        ),
        (
            "--region eu-west --peer us-east=https://$(X)",
            "\"$(X)\" is not a host",
        ),
        (
            "--region eu-west --peer us-east=http://a,us-east=http://b",
            "is given twice",
        ),
        ("--region eu-west --epoch 1h", "a length from 500ms to 10s"),
    ] {
        for target in ["envoy", "istio"] {
            let ran = render(target, &two_regions(), flags);
            assert_eq!(ran.stdout, "", "{flags}");
            let error = ran.fails();
            assert!(error.contains(cause), "{flags}: {error}");
        }
    }
}

/// Kubernetes would put a variable's value, the key's too, in place of `$(NAME)` in an argument.
#[test]
fn no_name_that_reaches_the_endpoints_arguments_can_hold_a_variable() {
    for (field, value) in [
        ("fleet", json!("$(TIDEGATE_KEY)")),
        ("regions", json!(["$(TIDEGATE_KEY)"])),
    ] {
        let mut config = two_regions();
        config[field] = value;
        let error = render("istio", &config, "").fails();
        assert!(error.contains("is not a valid name"), "{error}");
    }
}
