"""Real-time figures, which a stalled machine can miss. Only `--targets` prints and judges them."""

import math
from dataclasses import dataclass


@dataclass
class Figure:
    value: float
    # The words after the value, from its unit on.
    what: str
    least: float = -math.inf
    most: float = math.inf

    @property
    def is_met(self):
        return self.least <= self.value <= self.most

    def __str__(self):
        bounds = {"at least": self.least, "at most": self.most}
        target = ", ".join(f"{k} {v:g}" for k, v in bounds.items() if math.isfinite(v))
        mark = "met" if self.is_met else "MISSED"
        return f"{mark:<6} {self.value:6.1f} {self.what} ({target})"


class Figures:
    """A pytest plugin."""

    def __init__(self, are_wanted):
        self.are_wanted = are_wanted
        self.by_test = {}
        self.test = None

    def note(self, *arguments, **target):
        if self.are_wanted:
            self.by_test.setdefault(self.test, []).append(Figure(*arguments, **target))

    def pytest_runtest_setup(self, item):
        self.test = item.name

    def pytest_sessionfinish(self, session):
        if not all(it.is_met for figures in self.by_test.values() for it in figures):
            session.exitstatus = 1

    def pytest_terminal_summary(self, terminalreporter):
        for test, figures in self.by_test.items():
            terminalreporter.write_line("\n  ".join([f"\n{test}", *map(str, figures)]))
