"""Runs programs, and waits for conditions."""

import subprocess
import time
from collections.abc import Callable, Mapping
from pathlib import Path
from typing import Any, TypeVar

Json = dict[str, Any]
T = TypeVar("T")


def run(
    *command: object,
    stdin: str | None = None,
    cwd: Path | None = None,
    env: Mapping[str, str] | None = None,
) -> str:
    """What a command prints. It must succeed."""
    words = [str(word) for word in command]
    done = subprocess.run(
        words,
        input=stdin or "",
        cwd=cwd,
        env=env,
        capture_output=True,
        text=True,
        timeout=180,
        check=False,
    )
    if done.returncode:
        raise RuntimeError(f"{' '.join(words)}: {done.stdout}{done.stderr}")
    return done.stdout


def until(what: str, check: Callable[[], T | None], seconds: float = 90) -> T:
    """The first true result of `check`, which may fail or assert meanwhile."""
    deadline, last = time.monotonic() + seconds, None
    while time.monotonic() < deadline:
        try:
            if result := check():
                return result
        except (AssertionError, OSError, RuntimeError) as error:
            last = error
        time.sleep(0.4)
    raise TimeoutError(f"waited {seconds} s for {what}: {last}")
