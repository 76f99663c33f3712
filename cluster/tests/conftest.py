"""Two clusters, and a fleet on their classic gateways that each test finds and leaves healthy."""

import os
import shutil
import tempfile
from concurrent.futures import ThreadPoolExecutor
from pathlib import Path

import guide
import pytest
from commands import run
from figures import Figures
from gateways import CLASSIC, SHOP, route_shop
from network import Network
from prometheus import Prometheus
from regions import Region
from registry import Registry
from traffic import Issuer, Origin

from cluster import Cluster

REGIONS = ["eu-west", "us-east"]


def pytest_addoption(parser):
    parser.addoption("--targets", action="store_true", help="judge real-time figures")


def pytest_configure(config):
    config.pluginmanager.register(Figures(config.option.targets), "figures")
    config.addinivalue_line("markers", "guide: a step or a mistake of the guide")
    config.addinivalue_line("markers", "figures: it notes real-time figures")


class World:
    def __init__(self, home, figures):
        self.figures = figures
        programs = [os.environ["CLUSTER_PROGRAMS"], Path(os.environ["TIDEGATE"]).parent]
        os.environ["PATH"] = ":".join(map(str, [*programs, os.environ["PATH"]]))
        os.environ["HOME"] = str(home)
        self.network = Network(home)
        self.registry = Registry(self.network, "registry.example.com")
        self.origin, self.issuer = Origin(self.network), Issuer(self.network)
        self.clusters = self.at_once(
            lambda name: Cluster(self.network, name, REGIONS.index(name) + 1), REGIONS
        )
        _build, push = guide.step(1)
        run("bash", "-ec", push, cwd=guide.CHECKOUT)

    @staticmethod
    def at_once(work, items):
        with ThreadPoolExecutor() as pool:
            return list(pool.map(work, items))

    def await_health(self, regions):
        self.at_once(Region.await_health, regions)

    def prepare(self, gateway):
        """Routes the shop through a gateway in each cluster, and takes the guide's step 3."""
        regions = [Region(cluster, gateway) for cluster in self.clusters]
        once, in_each = guide.step(3)
        regions[0].shell(once)
        shutil.copy(regions[0].folder / "tidegate.key", regions[1].folder)
        for region in regions:
            region.shell(in_each)
            route_shop(region.cluster, gateway, region.gossip_host, self.issuer)
            region.publish(region.gossip_host)
        return regions


@pytest.fixture(scope="session")
def world(request):
    home = Path(tempfile.mkdtemp(prefix="tidegate-cluster-"))
    home.chmod(0o755)
    yield World(home, request.config.pluginmanager.get_plugin("figures"))
    if request.session.testsfailed:
        print(f"\nThe logs are in {home}")
    else:
        shutil.rmtree(home, ignore_errors=True)


@pytest.fixture(scope="session")
def installed(world):
    """The regions, after the guide's steps 2 to 5, and what its step 6 then printed."""
    regions = world.prepare(CLASSIC)
    regions[0].publish(SHOP)

    def install(region):
        region.apply(*guide.step(2))
        region.shell(*guide.step(5))

    world.at_once(install, regions)
    world.await_health(regions)
    printed = [regions[0].shell(block) for block in guide.step(6)]
    for region in regions:
        region.flags = "--prometheus-operator"
        region.apply()
    return regions, printed


@pytest.fixture(scope="session")
def prometheus(world, installed):
    prometheus = Prometheus(world.network, world.clusters)
    yield prometheus
    prometheus.stop_discovery()


@pytest.fixture
def restored(world, installed, prometheus):
    """The regions, which may still be recovering from the last test."""
    regions, _ = installed
    yield regions

    def restore(region):
        region.apply()
        region.scale(2)

    world.at_once(restore, regions)


@pytest.fixture
def regions(world, restored):
    world.await_health(restored)
    return restored
