"""Floods a fleet, and holds it to its promises."""

import contextlib
import time
from collections import Counter

from commands import until
from gateways import SHOP
from regions import BURST, RATE
from traffic import Stream, excess

EPOCH = 1
# In each region, and within what is reserved for it there.
HIGH_RATE = 20
# Status may go on telling of the last test's flood for so many epochs after it has stopped.
STALE_EPOCHS = 4


class Flood:
    """Three times the budget in the first region, and customers in both. JWTs tell them apart."""

    def __init__(self, world, regions):
        def stream(region, rate, plan):
            token = world.issuer.token(plan=plan)
            headers = {"host": SHOP, "authorization": f"Bearer {token}"}
            return Stream(world.network, region.targets, rate, headers)

        self.figures = world.figures
        self.origin, self.regions, self.start = world.origin, regions, time.monotonic()
        self.high = [stream(region, HIGH_RATE, "business") for region in regions]
        self.attack = stream(regions[0], 3 * RATE, "free")

    def settle(self):
        """Waits until the burst is spent, and the first region has what the second can spare."""

        def is_settled():
            if time.monotonic() - self.start < STALE_EPOCHS * EPOCH:
                return False
            status = self.regions[0].serving()[1]
            borrowed = sum(
                it["rpm"] for budget in status["budgets"] for it in budget["loans"]
            )
            is_flooded = any(it["flooded"] for it in status["savings"])
            return is_flooded and borrowed / 60 > 0.8 * (RATE / 2 - HIGH_RATE)

        until("the flood to settle", is_settled)

    def used(self, seconds):
        """The part of the budget that the origin gets in the next so many seconds."""
        start = time.monotonic()
        time.sleep(seconds)
        return len(self.origin.since(start)) / (time.monotonic() - start) / RATE

    def stop(self):
        for stream in [self.attack, *self.high]:
            stream.stop()

    def check(self):
        high = sum((stream.outcomes for stream in self.high), Counter())
        served = high[200] / high.total()
        over = excess(self.origin.since(self.start), RATE)
        allowed = BURST + 2 * EPOCH * RATE
        print(
            f"\n  high served {served:.2%} {dict(high)}; excess {over:.0f} of {allowed}"
        )
        assert self.attack.outcomes[429] > self.attack.outcomes[200] > 0
        assert over <= allowed
        losses = [
            f"{region.name} {address} at {sent - self.start:.1f} s"
            for region, stream in zip(self.regions, self.high)
            for sent, (address, _) in stream.losses
        ]
        # In one class with the flood, under two thirds of it would be.
        assert served >= 0.9, losses
        self.figures.note(100 * served, "% of the high class served", least=99.8)


@contextlib.contextmanager
def flooding(world, regions):
    """A flood through which promise 1 holds, and the high class is served."""
    flood = Flood(world, regions)
    try:
        yield flood
    finally:
        flood.stop()
    flood.check()


def assert_a_flood_uses_the_budget(world, regions):
    with flooding(world, regions) as flood:
        flood.settle()
        # Without loans it would be 70%.
        until("the budget to be used", lambda: flood.used(4) > 0.85)
        if world.figures.are_wanted:
            used = 100 * flood.used(20)
            world.figures.note(used, "% of the budget admitted", least=95, most=102)
