"""Mistakes and outages that leave a pod broken or unlimited. None goes unseen."""

import json
import time

import guide
import modules
import pytest
from commands import until
from gateways import Gateway, inject, resource
from regions import flood_config
from registry import PASSWORD, USER, Registry

# Far more than the fleet can admit at once on 60 rpm.
RUSH = 200


def await_alert(prometheus, name, *words, **labels):
    def is_pending():
        summaries = [
            it["annotations"]["summary"] for it in prometheus.alerts(name, **labels)
        ]
        return any(all(word in summary for word in words) for summary in summaries)

    until(f"{name} to be pending", is_pending)


def assert_unlimited(region, pod):
    assert set(region.statuses(pod, RUSH)) == {200}


def assert_limited(region, pod):
    # Each refusal may be held first, so it stops at the first.
    assert any(region.statuses(pod, 1) == [429] for _ in range(RUSH))


@pytest.fixture
def eu(world, restored):
    """The first region, with a budget that one client's requests in a row soon pass."""
    config = guide.edited(flood_config(), "rpm: 6000", "rpm: 60")
    world.at_once(lambda region: region.apply(config), restored)
    world.await_health(restored)
    return restored[0]


@pytest.mark.guide
def test_a_refused_edit_shows_at_once_and_a_new_pod_passes_traffic(eu, prometheus):
    old = eu.pods()[0]
    budget = "/spec/pluginConfig/budgets/0"
    eu.edit_plugin({"op": "move", "from": f"{budget}/rpm", "path": f"{budget}/rmp"})
    until("status to name the field", lambda: "rmp" in eu.status())
    assert "2 proxies refused their latest config" in eu.status()
    critical = {"severity": "critical"}
    await_alert(
        prometheus, "TidegateConfigRefused", old.name, "the one before", **critical
    )
    assert_limited(eu, old)

    new = eu.scale(3)
    assert_unlimited(eu, new)
    assert "the config is refused, so no request is limited" in new.log.read_text()
    await_alert(
        prometheus, "TidegateConfigRefused", new.name, "limits nothing", **critical
    )
    eu.await_fault("config", "WasmPlugin", "rmp")
    eu.await_fault("config", old.name, "runs an earlier one")
    eu.await_fault("config", new.name, "unlimited")

    eu.edit_plugin({"op": "move", "from": f"{budget}/rmp", "path": f"{budget}/rpm"})
    eu.await_health()
    assert_limited(eu, new)
    until("the alerts to end", lambda: not prometheus.alerts("TidegateConfigRefused"))


@pytest.mark.guide
@pytest.mark.figures
def test_a_pod_that_starts_while_the_registry_is_down_pages(world, eu, prometheus):
    world.registry.stop()
    try:
        pod = eu.scale(3)
    finally:
        world.registry.start()
    ready = time.monotonic()
    assert_unlimited(eu, pod)
    eu.await_fault("filter", pod.name, "unlimited", "could not pull", "restart the pod")

    alert, critical = "TidegateFilterNotRunning", {"severity": "critical"}
    await_alert(prometheus, alert, pod.name, "restart the pod", **critical)

    def is_firing():
        return any(it["state"] == "firing" for it in prometheus.alerts(alert))

    if world.figures.are_wanted:
        until("the alert to fire", is_firing, 240)
        seconds = time.monotonic() - ready
        world.figures.note(seconds, "s until the alert fires", most=120)

    eu.kubectl("delete", "pod", pod.name, "--wait=false")
    until("its successor", lambda: len(eu.pods()) == 3 and pod not in eu.pods())
    eu.await_health()


@pytest.mark.guide
def test_a_mistyped_tag_raises_the_same_alert_and_status_names_the_cause(
    eu, prometheus
):
    url = "oci://registry.example.com/tidegate:0.l.0"
    eu.edit_plugin({"op": "replace", "path": "/spec/url", "value": url})
    for pod in eu.pods():
        await_alert(
            prometheus, "TidegateFilterNotRunning", pod.name, "Correct the image"
        )
        assert_unlimited(eu, pod)
    until("status to tell", lambda: "traffic may be unlimited" in eu.status())
    assert "image cannot be pulled" in eu.status()
    eu.await_fault("filter", pod.name, f"could not pull {url}")


@pytest.mark.guide
def test_a_registry_with_basic_auth_is_named_and_the_guides_way_works(world, eu):
    private = Registry(world.network, "private.example.com", 5443, basic_auth=True)
    image = private.push(guide.CHECKOUT / "dist/tidegate-image.tar", "tidegate:0.2.0")
    archive = guide.CHECKOUT / "dist/tidegate-gossip-image.tar"
    gossip_image = private.push(archive, "tidegate-gossip:0.2.0")
    eu.kubectl(
        *("create", "secret", "docker-registry", "registry"),
        f"--docker-server={private.name}",
        f"--docker-username={USER}",
        f"--docker-password={PASSWORD}",
    )
    config = (eu.folder / "tidegate.yaml").read_text()
    eu.apply(config, "--pull-secret registry", image)
    eu.await_fault("filter", eu.pods()[0].name, "unlimited", "Basic auth")

    (flags,) = guide.blocks("## Private registries")
    eu.apply(config, guide.edited(flags.strip(), "private.example.com", private.name))
    eu.await_rollouts()
    eu.await_health()
    assert eu.endpoints()[0].container.spec["image"] == gossip_image
    assert_limited(eu, eu.pods()[0])


@pytest.mark.guide
def test_a_second_gateway_is_warned_of_and_a_label_of_our_own_leaves_it_alone(regions):
    eu = regions[0]
    assert "--selector tidegate=edge" in eu.apply()
    other = Gateway("team", "team", {"istio": "ingressgateway"}, 80)
    eu.cluster.api.kubectl("create", "namespace", other.namespace)
    inject(eu.cluster, other)
    try:
        pod, *_ = until(
            "the other gateway", lambda: eu.cluster.pods("team", other.labels)
        )
        eu.await_fault("reach", "WasmPlugin", "also reaches pods in team", "--selector")
        eu.await_fault("key", pod.name, "no key")

        assert "warning" not in eu.apply(flags="--selector tidegate=edge")
        eu.patch_as_the_header_says()
        eu.await_rollouts()
        eu.await_health()
        assert not [it for it in eu.doctor() if "team" in json.dumps(it)]
        eu.cluster.api.kubectl("-n", "team", "delete", "pod", pod.name, "--wait=false")
        until(
            "its successor", lambda: len(set(eu.cluster.pods("team", {})) - {pod}) == 2
        )
        assert (
            "tidegate_"
            not in eu.cluster.pods("team", {})[-1].get(15090, "/stats/prometheus")[1]
        )
    finally:
        eu.cluster.api.kubectl("-n", "team", "delete", "deployment", "team")


@pytest.mark.guide
def test_a_wasm_plugin_beside_a_traffic_extension_is_reported(eu, prometheus):
    eu.apply(flags="--traffic-extension")
    try:

        def is_told():
            eu.statuses(eu.pods()[0], 3)
            return "charged twice" in eu.status() and prometheus.alerts(
                "TidegateChargedTwice"
            )

        until("the notice and its alert", is_told)
        eu.await_fault(
            "duplicate", "WasmPlugin", "TrafficExtension", "charged twice", "delete"
        )
    finally:
        eu.kubectl("delete", "trafficextension", "tidegate")


def test_doctor_knows_the_stock_autoscaler_and_service_beside_an_api_that_is_down(eu):
    workload = {"apiVersion": "apps/v1", "kind": "Deployment"}
    scaling = {
        "scaleTargetRef": {**workload, "name": eu.gateway.deployment},
        "minReplicas": 2,
        "maxReplicas": 5,
    }
    absent = {
        "group": "absent.example.com",
        "version": "v1",
        "groupPriorityMinimum": 100,
        "versionPriority": 100,
        "service": {"namespace": "default", "name": "absent"},
    }
    eu.cluster.apply(
        eu.gateway.namespace,
        resource("autoscaling/v2", "HorizontalPodAutoscaler", "stock", spec=scaling),
        resource(
            "apiregistration.k8s.io/v1",
            "APIService",
            "v1.absent.example.com",
            spec=absent,
        ),
    )
    try:
        config = (eu.folder / "tidegate.yaml").read_text()
        eu.apply(config + "client: {address: true}\n")
        eu.kubectl(
            "wait",
            "--for=condition=Available=false",
            "apiservice/v1.absent.example.com",
        )
        eu.await_fault("scaling", "WasmPlugin", "5 pods", "set it to 5")
        eu.await_fault("address", "WasmPlugin", "externalTrafficPolicy: Local")
    finally:
        eu.kubectl("delete", "hpa/stock", "apiservice/v1.absent.example.com")


def test_the_guides_command_applies_ten_thousand_budgets(world, regions):
    more = "".join(
        f"  - {{name: shop-{n}, domains: [shop-{n}.example.org], rpm: 60}}\n"
        for n in range(9_999)
    )
    world.at_once(lambda region: region.apply(flood_config() + more), regions)
    eu = regions[0]
    eu.await_health()
    assert eu.serving()[1]["budgets_configured"] == 10_000
    pod = eu.pods()[0]
    answers = (
        pod.get(eu.gateway.port, "/", host="shop-9998.example.org") for _ in range(30)
    )
    assert any(status == 429 for status, _ in answers)


@pytest.mark.guide
def test_a_trap_is_seen_though_the_pod_stays_ready(world, eu, prometheus):
    image = modules.push(world.registry, modules.trapping(), "trapping")
    eu.edit_plugin({"op": "replace", "path": "/spec/url", "value": f"oci://{image}"})
    pod = eu.pods()[0]

    def is_seen():
        eu.statuses(pod, 1)
        return prometheus.alerts(
            "TidegateFilterTrapped", pod=pod.name, severity="critical"
        )

    until("the alert to be pending", is_seen)
    assert pod.ready
    eu.await_fault("filter", pod.name, "of Envoy's 3 threads", "unlimited", "trap")
