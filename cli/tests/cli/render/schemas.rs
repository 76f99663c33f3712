//! The rendered resources against Kubernetes's and Istio's own schemas, read as YAML 1.1.

use std::env;
use std::fs::File;
use std::process::Command;

use serde_json::{Value, json};

use super::istio::EU_WEST;
use super::{HOSTILE, render, two_regions};
use crate::run::{ROOT, Ran, Scratch};

fn validate(yaml: &str) -> Ran {
    let python = env::var_os("TIDEGATE_PYTHON").expect("run this through scripts/test-env.sh");
    let scratch = Scratch::new();
    let input = File::open(scratch.file("resources.yaml", yaml)).unwrap();
    let mut command = Command::new(python);
    command
        .arg("scripts/validate-resources.py")
        .current_dir(ROOT)
        .stdin(input);
    command.output().unwrap().into()
}

fn eu_west(flags: &str) -> String {
    render("istio", &two_regions(), &format!("{EU_WEST} {flags}")).succeeds()
}

#[test]
fn every_resource_for_a_classic_gateway_passes() {
    let every_flag = "--namespace 123 --selector on=1e3 --key-secret no --tls-secret 0x10 \
        --pull-secret null --peer-ca 1.5 --cluster-domain example.com --gossip-image g";
    let variants = [
        eu_west(""),
        eu_west(every_flag),
        eu_west("--standby"),
        render(
            "istio",
            &two_regions(),
            "--region us-east --peer us-east=http://us.example.com",
        )
        .succeeds(),
        render("istio", &json!({ "budgets": two_regions()["budgets"] }), "").succeeds(),
    ];
    validate(&variants.join("---\n")).succeeds();
}

/// The packages that run on Python 3.11 know neither kind. `make test-istio` applies both to a real
/// API server.
#[test]
fn the_other_variants_pass_but_for_the_two_kinds_without_a_packaged_schema() {
    let variants = [eu_west("--gateway public"), eu_west("--traffic-extension")];
    let faults = validate(&variants.join("---\n")).fails();
    let kinds: Vec<_> = faults
        .lines()
        .map(|line| line.split_once(": no schema").map(|it| it.0))
        .collect();
    assert_eq!(
        kinds,
        [Some("HTTPRoute"), Some("TrafficExtension")],
        "{faults}"
    );
}

#[test]
fn the_validator_finds_each_kind_of_fault() {
    let sound = eu_west("");
    let faults = [
        (
            "failStrategy: FAIL_OPEN",
            "failStrategy: FAIL_AJAR",
            "WasmPlugin",
        ),
        ("credentialName:", "credentialsName:", "Gateway"),
        ("replicas: 1", "replicas: one", "StatefulSet"),
        ("targetPort:", "targetPorts:", "Service"),
        ("mountPath:", "mountsPath:", "ConfigMap"),
        ("  workloadSelector:", "  workloadSelectors:", "EnvoyFilter"),
    ];
    let broken = faults
        .iter()
        .fold(sound, |yaml, (right, wrong, _)| yaml.replace(right, wrong));
    let found = validate(&broken).fails();
    for (_, wrong, kind) in faults {
        assert!(
            found
                .lines()
                .any(|line| line.starts_with(&format!("{kind}: "))),
            "{wrong}: {found}"
        );
    }
}

#[test]
fn users_names_stay_text_and_objects_get_names_that_kubernetes_takes() {
    let long = "R".repeat(253);
    let regions = ["no", "1e3", "017", "1_000", "-x", "EU.West", &long];
    let budget =
        |(n, name)| json!({ "name": name, "domains": [format!("*.{n}.example.org")], "rpm": 6e4 });
    let mut config = json!({
        "fleet": "On_",
        "weights": regions.iter().map(|&name| (name, 1)).collect::<Value>(),
        "gossip": { "cluster": "tidegate_gossip", "expected_proxies": 1 },
        "budgets": HOSTILE.iter().enumerate().map(budget).collect::<Value>(),
    });
    let bodies = [
        "a\n---\nkind: Secret\n".to_owned(),
        "  indented\nlines \n\n".into(),
        "\n".into(),
        "a\r\nb\u{85}c\u{2028}d\n".into(),
        "\u{feff}\u{7f}\u{1b}\u{fffe}\n".into(),
        "\ttab\n# no comment".into(),
        "two  spaces ".repeat(40),
    ];

    let mut stream = Vec::new();
    let mut expected = Vec::new();
    for (region, body) in regions.into_iter().zip(bodies) {
        config["region"] = json!(region);
        config["refusal"] = json!({ "body": body });
        stream.push(
            render(
                "istio",
                &config,
                &format!("--standby --peer={region}=https://a.example.com"),
            )
            .succeeds(),
        );
        expected.push(config.clone());
    }
    let read: Vec<Value> =
        serde_json::from_str(&validate(&stream.join("---\n")).succeeds()).unwrap();
    let plugins = read
        .iter()
        .filter_map(|resource| resource["spec"].get("pluginConfig"));
    let mut delivered: Vec<Value> = plugins.cloned().collect();
    delivered
        .iter_mut()
        .for_each(|it| it["gossip"] = config["gossip"].clone());
    assert_eq!(delivered, expected);
}
