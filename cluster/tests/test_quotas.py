"""A quota through a deploy."""

import json

from commands import until
from gateways import SHOP
from regions import ADMIN, Region, flood_config

DAILY = 20
QUOTA = f"""
quotas:
  - name: daily
    domains: {SHOP}
    paths: /export
    client: {{query: key}}
    rate: {DAILY}/day
"""


def admitted(region, pod, key, count):
    path, port = f"/export?key={key}", region.gateway.port
    return [pod.get(port, path, host=SHOP)[0] for _ in range(count)].count(200)


def spent(region):
    """What the region's endpoint has for its top client."""
    top = region.serving()[0].run("tidegate", "quota", "top", ADMIN, "--json")
    return [it["spent"] for it in json.loads(top)["quotas"][0]["top"][:1]]


def test_a_daily_quota_outlasts_a_rolling_restart_of_everything(world, regions):
    for region in regions:
        region.apply(flood_config() + QUOTA)
    world.await_health(regions)
    eu = regions[0]
    pod = eu.pods()[0]
    until("the quota", lambda: admitted(eu, pod, "alice", DAILY + 1) <= DAILY)
    for region in regions:
        until("the spending", lambda region=region: spent(region) == [DAILY])

    def processes(region):
        return {pod.container for pod in region.pods() + region.endpoints()}

    def restart(region):
        before = processes(region)
        endpoint = f"tidegate-gossip-{region.name}"
        workloads = region.kubectl("get", "deployments,statefulsets", "-o=name").split()
        ours = (region.gateway.deployment, endpoint)
        region.kubectl(
            "rollout", "restart", *(it for it in workloads if it.endswith(ours))
        )
        region.await_rollouts()
        until("every old pod to go", lambda: not before & processes(region))

    world.at_once(restart, regions)
    world.at_once(Region.await_health, regions)
    for region in regions:
        assert spent(region) == [DAILY]
        assert [admitted(region, pod, "alice", 5) for pod in region.pods()] == [0, 0]
    assert admitted(eu, eu.pods()[0], "bob", DAILY + 5) == DAILY
