"""The code blocks of docs/istio.md, so that the tests run what a reader would."""

import re
from pathlib import Path

CHECKOUT = Path(__file__).parents[2]
TEXT = (CHECKOUT / "docs/istio.md").read_text()


def blocks(opening):
    """Those from `opening` to the next step or heading."""
    section = re.split(r"\n(?:\*\*\d\. |#+ )", TEXT.split(f"\n{opening}")[1])[0]
    return re.findall(r"```\w+\n(.*?)```", section, re.DOTALL)


def step(number):
    return blocks(f"**{number}. ")


def edited(text, old, new):
    """A change that a reader would make. It fails once the guide no longer has `old`."""
    assert old in text, f"the guide has no {old!r} in {text!r}"
    return text.replace(old, new)
