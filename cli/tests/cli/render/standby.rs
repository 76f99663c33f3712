//! `--standby`, for both targets.

use serde_json::{Value, json};
use tidegate_rig::{Artifacts, Endpoint, Origin, Port, wait_until};

use super::envoy::{KEY, serve};
use super::istio::Resources;
use super::{render, two_regions};

const NAME: &str = "tidegate-gossip-eu-west";

#[test]
fn two_pods_stand_behind_one_service_and_each_has_its_own() {
    let resources = Resources::eu_west("--standby --selector app=edge");
    assert_eq!(resources.warnings, "");
    let set = resources.spec("StatefulSet");
    assert_eq!(set["replicas"], 2);
    let args = resources.pod()["containers"][0]["args"].as_array().unwrap();
    for pod in [0, 1].map(|ordinal| format!("{NAME}-{ordinal}")) {
        let named = |it: &&Value| it["kind"] == "Service" && it["metadata"]["name"] == pod;
        let service = &resources.all.iter().find(named).unwrap()["spec"];
        let selector = json!({ "statefulset.kubernetes.io/pod-name": pod });
        assert_eq!(service["selector"], selector);
        assert_eq!(service["ports"], resources.spec("Service")["ports"]);
        let flag = format!("--twin=http://{pod}.istio-system.svc.cluster.local:7946");
        assert!(args.contains(&json!(flag)), "{args:?}");
    }

    let budget = resources.spec("PodDisruptionBudget");
    assert_eq!(budget["selector"], set["selector"]);
    assert_eq!(budget["maxUnavailable"], 1);
    let apart = &resources.pod()["affinity"]["podAntiAffinity"];
    let term = &apart["preferredDuringSchedulingIgnoredDuringExecution"][0]["podAffinityTerm"];
    assert_eq!(term["labelSelector"], set["selector"]);
    let policy = &resources.spec("DestinationRule")["trafficPolicy"];
    assert_eq!(policy["outlierDetection"]["maxEjectionPercent"], 50);
    assert_eq!(policy["tls"]["mode"], "DISABLE");
}

/// Kubernetes refuses a change to any other field of a StatefulSet.
#[test]
fn it_can_be_turned_on_in_place() {
    let (alone, paired) = (Resources::eu_west(""), Resources::eu_west("--standby"));
    let fixed = |resources: &Resources| {
        let mut spec = resources.spec("StatefulSet").as_object().unwrap().clone();
        spec.retain(|field, _| field != "replicas" && field != "template");
        spec
    };
    assert_eq!(fixed(&alone), fixed(&paired));
    // Alone, a pod that is stopping must be reached for its savings. A standby passes calls on to it.
    let mut service = alone.spec("Service").as_object().unwrap().clone();
    assert_eq!(service.remove("publishNotReadyAddresses").unwrap(), true);
    assert_eq!(Some(&service), paired.spec("Service").as_object());
    for kind in ["WasmPlugin", "VirtualService"] {
        assert_eq!(alone.find(kind), paired.find(kind));
    }
    assert_eq!(alone.find("PodDisruptionBudget"), None);
}

#[test]
fn the_bootstrap_leaves_out_the_endpoint_that_is_dead() {
    let gossip = Artifacts::find().unwrap().gossip;
    let mut live = Endpoint::new(&gossip, "eu-west", KEY).unwrap();
    live.start().unwrap();
    let (dead, origin) = (Port::reserve().unwrap(), Origin::start().unwrap());
    let flags = format!(
        "--region eu-west --standby --gossip {} --gossip localhost:{}",
        dead.address(),
        live.address().port()
    );
    let envoy = serve(&two_regions(), origin.address(), &flags);
    for (stat, value) in [
        (
            "cluster.tidegate_gossip.outlier_detection.ejections_active",
            1,
        ),
        ("wasmcustom.tidegate.gossip_fallback.default", 0),
    ] {
        wait_until(stat, || Ok(envoy.stat(stat)? == Some(value))).unwrap();
    }
}

#[test]
fn the_bootstraps_header_has_a_command_for_each_endpoint() {
    let commands = |gossip: &str| {
        let flags = format!("--region eu-west --standby --gossip {gossip}");
        let bootstrap = render("envoy", &two_regions(), &flags).succeeds();
        let lines = bootstrap.lines();
        let flags = lines.filter_map(|line| Some(line.split_once("--fleet=default ")?.1));
        Vec::from_iter(flags.map(str::to_owned))
    };
    assert_eq!(
        commands("192.0.2.1:7946,192.0.2.2:7946"),
        [
            "--listen=192.0.2.1:7946 --twin=http://192.0.2.2:7946",
            "--listen=192.0.2.2:7946 --twin=http://192.0.2.1:7946",
        ]
    );
    assert_eq!(
        commands("gossip.example.com:7946"),
        ["--listen=IP:PORT --twin=URL_OF_THE_OTHER"]
    );
}

#[test]
fn endpoints_that_make_no_pair_are_refused_or_warned_of() {
    for (flags, cause) in [
        ("--gossip a,b", "add --standby"),
        ("--standby --gossip a,b,c", "two endpoints at most"),
        ("--standby --gossip a,a", "is given twice"),
        ("--standby --gossip https://a,https://b", "one name"),
    ] {
        let flags = format!("--region eu-west {flags}");
        let error = render("envoy", &two_regions(), &flags).fails();
        assert!(error.contains(cause), "{flags}: {error}");
    }
    let ran = render("envoy", &two_regions(), "--region eu-west --standby");
    assert!(ran.stderr.contains("is one address"), "{ran:?}");

    let alone = json!({ "budgets": two_regions()["budgets"] });
    for target in ["envoy", "istio"] {
        let error = render(target, &alone, "--standby").fails();
        assert!(error.contains("--standby has no use without"), "{error}");
    }
}
