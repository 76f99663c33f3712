//! The configs in the last release's docs, under its module and today's. `make test-compat` runs this.

use std::fs;
use std::path::{Path, PathBuf};

use serde_json::{Value, json};
use tidegate_wasm_tests::{Module, Plugin, Proxy, Request, Response};

/// The example, and every block of YAML in the README and the docs that is a config.
fn published_configs(source: &Path) -> Vec<Value> {
    let read = |path: PathBuf| fs::read_to_string(path).unwrap();
    let docs = fs::read_dir(source.join("docs")).unwrap();
    let pages = docs.map(|entry| entry.unwrap().path());
    let pages = pages.filter(|path| path.extension().is_some_and(|it| it == "md"));
    let text: String = pages.chain([source.join("README.md")]).map(read).collect();
    let example = read(source.join("examples/tidegate.yaml"));
    (text.split("```").filter_map(|it| it.strip_prefix("yaml\n")))
        .filter(|block| block.lines().any(|line| line.starts_with("budgets:")))
        .chain([example.as_str()])
        .map(|block| serde_saphyr::from_str(block).unwrap())
        .collect()
}

/// Takes the steps of `CHANGELOG.md` that those configs need.
fn upgraded(mut config: Value) -> Value {
    if config["class"].is_null() {
        config["class"] = json!({"trusted": true});
    }
    config
}

/// Requests for each of the config's domains, on the paths and in the classes that the docs name.
fn probes(config: &Value) -> Vec<Request> {
    let budgets = config["budgets"].as_array().unwrap().iter();
    let domains = budgets.flat_map(|budget| match &budget["domains"] {
        Value::Array(domains) => domains.clone(),
        domain => vec![domain.clone()],
    });
    let mut probes = Vec::new();
    for host in domains.filter_map(|domain| Some(domain.as_str()?.replace('*', "www"))) {
        for path in ["/export", "/login", "/search", "/healthz", "/"] {
            let plain = Request::to(&host).without(":path").without(":method");
            let plain = plain.with(":path", path).with(":method", "POST");
            // It is another client, since one that changes tier now keeps what it has spent.
            let paying = ["claims", "payload"]
                .iter()
                .fold(plain.clone(), |it, field| {
                    let claim = |name| ["envoy.filters.http.jwt_authn", field, name];
                    it.with_metadata(&claim("plan"), "business")
                        .with_metadata(&claim("sub"), "acme")
                });
            probes.extend([plain.clone(), plain.high(), paying]);
        }
    }
    probes
}

/// For each probe in turn, how many pass at one instant, and the answer after those. A round of a
/// few meets every rule while it has room, and a round of many spends them.
fn answers(module: &Module, config: &Value) -> Vec<(usize, Response)> {
    let plugin = Plugin {
        module: module.clone(),
        ..Plugin::from(config)
    };
    let mut proxy = Proxy::serving(1, plugin);
    let mut answers = Vec::new();
    for most in [3, 1_000] {
        for probe in probes(config) {
            let passed = (0..most).take_while(|_| proxy.send(&probe).admitted());
            answers.push((passed.count(), proxy.send(&probe)));
        }
    }
    answers
}

#[test]
#[ignore = "needs the released build"]
fn the_released_docs_configs_load_and_mean_the_same_after_the_changelogs_steps() {
    let released = PathBuf::from(std::env::var_os("TIDEGATE_RELEASED").unwrap());
    let old = Module::read(&released.join("tidegate.wasm")).unwrap();
    let configs = published_configs(&released.join("source"));
    assert!(configs.len() > 5, "the docs' configs were not found");
    for mut config in configs {
        if config.get("gossip").is_some() {
            config["region"] = json!("eu-west");
        }
        let before = answers(&old, &config);
        assert!(before.iter().any(|it| !it.1.admitted()), "{config}");
        let now = answers(&Module::shipped(), &upgraded(config.clone()));
        for ((now, before), probe) in now.iter().zip(&before).zip(probes(&config).iter().cycle()) {
            assert_eq!(now, before, "{config}\n{probe:?}");
        }
    }
}
