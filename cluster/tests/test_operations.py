"""Ordinary operations in a flood. Each keeps promise 1, serves the high class, and pages nobody."""

import math
import time

import guide
import modules
import pytest
from commands import until
from floods import flooding
from regions import Region

pytestmark = pytest.mark.figures


@pytest.fixture
def operate(world, regions, prometheus):
    def operate(operation):
        critical = 'ALERTS{alertstate="firing", severity="critical"}'
        until("earlier faults' alerts to end", lambda: not prometheus.query(critical))
        world.at_once(Region.await_roster, regions)
        start = time.monotonic()
        with flooding(world, regions) as flood:
            flood.settle()
            operation()
            world.await_health(regions)
            flood.settle()
        seconds = math.floor(time.monotonic() - start)
        assert prometheus.query(f"{critical}[{seconds}s]") == []

    return operate


def names(pods):
    return {pod.name for pod in pods}


def test_a_rolling_restart(world, regions, operate):
    def restart(region):
        before = names(region.pods())
        region.kubectl("rollout", "restart", "deployment", region.gateway.deployment)
        region.await_rollouts()
        assert not before & names(region.pods())

    operate(lambda: world.at_once(restart, regions))


def test_a_module_upgrade(world, regions, operate):
    image = modules.push(world.registry, modules.upgraded(), "0.1.1")
    world.registry.push(
        guide.CHECKOUT / "dist/tidegate-gossip-image.tar", "tidegate-gossip:0.1.1"
    )

    def vms(pod):
        lines = pod.get(15090, "/stats/prometheus")[1].splitlines()
        return next(
            line
            for line in lines
            if line.startswith("envoy_wasm_envoy_wasm_runtime_v8_created")
        )

    def upgrade():
        for region in regions:
            before = {pod: vms(pod) for pod in region.pods()}
            region.apply(image=image)
            for pod, count in before.items():
                until("new VMs", lambda pod=pod, count=count: vms(pod) != count)
            region.await_rollouts()

    operate(upgrade)


def test_a_key_rotation(world, regions, operate):
    (commands,) = guide.blocks("## The gateway's patch")
    store, restart_endpoint, restart_gateway = commands.replace("\\\n", "").splitlines()
    first = "--from-file=TIDEGATE_KEY=tidegate.key --from-file=TIDEGATE_KEY_ALT=new.key"
    second = (
        "--from-file=TIDEGATE_KEY=new.key --from-file=TIDEGATE_KEY_ALT=tidegate.key"
    )
    third = "--from-file=TIDEGATE_KEY=new.key"

    def take_step(keys, *restarts):
        def take(region):
            (region.folder / "new.key").write_text("5e" * 32)
            region.shell("\n".join([guide.edited(store, first, keys), *restarts]))
            region.await_rollouts()

        world.at_once(Region.await_roster, regions)
        world.at_once(take, regions)
        world.await_health(regions)

    def rotate():
        take_step(first, restart_endpoint)
        take_step(second, restart_endpoint, restart_gateway)
        take_step(third, restart_endpoint)

    operate(rotate)
    for region in regions:
        for pod in region.pods() + region.endpoints():
            assert pod.container.started_with["TIDEGATE_KEY"] == "5e" * 32


def test_deleting_the_serving_endpoint_beside_a_standby(regions, operate):
    eu = regions[0]
    eu.apply(flags="--standby")
    eu.await_rollouts()
    until("a standby", lambda: any("stands by" in it["message"] for it in eu.doctor()))

    def delete():
        serving, _ = eu.serving()
        eu.kubectl("delete", "pod", serving.name)
        assert until("a successor", eu.serving)[0].name != serving.name

    operate(delete)
