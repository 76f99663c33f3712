"""The guide, from nothing to a limited flood, for each kind of gateway."""

import http.client
import json
import re
import socket
import subprocess
from contextlib import ExitStack, closing

import guide
import pytest
from commands import run, until
from floods import assert_a_flood_uses_the_budget
from gateways import INJECTED, KUBERNETES, inject


@pytest.mark.guide
def test_the_last_step_shows_refusals_and_a_clean_bill_of_health(installed):
    _, (requests, doctor) = installed
    counts = dict(reversed(line.split()) for line in requests.splitlines())
    assert counts.keys() == {"200", "429"}
    print(f"\n{doctor}")
    assert doctor.count("the filter runs on every thread") == 2
    assert doctor.endswith(" 0 failed\n")


@pytest.mark.guide
def test_other_pods_reach_only_health_and_metrics_and_kubectl_reaches_the_rest(regions):
    eu = regions[0]
    (pod,) = eu.endpoints()
    with pytest.raises(ConnectionRefusedError):
        pod.get(7947, "/v1/status")
    with ExitStack() as idle:
        for _ in range(200):
            idle.enter_context(socket.create_connection((pod.address, 7948)))
        paths = ["/healthz", "/metrics", "/", "/v1/status", "/overview"]
        assert [pod.get(7948, it)[0] for it in paths] == [200, 200, 404, 404, 404]

    forward, status = guide.blocks("## Seeing the fleet")[0].splitlines()
    command = forward.removesuffix(" &").split()
    with subprocess.Popen(command, env=eu.env, stdout=subprocess.PIPE) as kubectl:
        try:
            assert b"Forwarding" in kubectl.stdout.readline()
            assert json.loads(run(*status.split(), "--json"))["region"] == eu.name
            with closing(http.client.HTTPConnection("localhost", 7947)) as browser:
                browser.request("GET", "/")
                assert re.search(b"<title>.*Tidegate", browser.getresponse().read())
        finally:
            kubectl.kill()


@pytest.mark.guide
@pytest.mark.figures
def test_a_classic_gateway_holds_a_flood_to_the_budget(world, regions):
    assert_a_flood_uses_the_budget(world, regions)


def test_proxies_and_endpoints_spell_a_budget_alike(regions, prometheus):
    eu = regions[0]
    config = (eu.folder / "tidegate.yaml").read_text()
    eu.apply(config.replace("name: shop", "name: the shop.eu"))

    def joined():
        eu.statuses(eu.pods()[0], 1)
        both = "tidegate_admitted and on (budget) tidegate_endpoint_budget_rpm"
        return "the_shop_eu" in [series["budget"] for series in prometheus.query(both)]

    until("series from both", joined)


@pytest.mark.figures
@pytest.mark.parametrize(
    ("gateway", "flags"),
    [
        (INJECTED, "--region-from-pod"),
        (KUBERNETES, "--traffic-extension --peer-ca roots"),
    ],
    ids=["injected", "gateway-api"],
)
def test_another_kind_of_gateway_holds_a_flood_to_the_budget(world, gateway, flags):
    for cluster in world.clusters:
        cluster.api.kubectl("create", "namespace", gateway.namespace)
        if not gateway.is_gateway_api:
            inject(cluster, gateway)
    regions = world.prepare(gateway)

    def install(region):
        region.kubectl(
            "create", "configmap", "roots", f"--from-file={world.network.ca}"
        )
        assert "warning" not in region.apply(flags=flags)
        region.patch_as_the_header_says()
        until(
            "the patch",
            lambda: "TIDEGATE_KEY" in region.kubectl("get", "deploy", "-o=yaml"),
        )
        region.scale(2)
        region.await_rollouts()

    try:
        world.at_once(install, regions)
        world.await_health(regions)
        assert_a_flood_uses_the_budget(world, regions)
    finally:
        for region in regions:
            kinds = "gateways.gateway.networking.k8s.io,wasmplugins,trafficextensions"
            region.kubectl("delete", f"{kinds},deployments,statefulsets", "--all")
