"""Clocks, memory, and the check that two tools agree."""

import re
import resource
import sys
import time
from pathlib import Path


def timed(call):
    start = time.perf_counter()
    result = call()
    return time.perf_counter() - start, result


def best(call, seconds=2.0):
    """The shortest time of repeated calls, and the last result."""
    times = []
    while sum(times) < seconds or (len(times) < 3 and sum(times) < 3 * seconds):
        elapsed, result = timed(call)
        times.append(elapsed)
    return min(times), result


def peak_megabytes():
    if (status := Path("/proc/self/status")).exists():  # on Linux, the other count starts from the parent's
        return int(re.search(r"VmHWM:\s*(\d+)", status.read_text())[1]) // 2**10
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss // (2**20 if sys.platform == "darwin" else 2**10)


def same_optimum(ours, theirs):
    """A peer may stop a little short of our maximum, but it must not beat it."""
    if not -1e-3 < ours - theirs < 0.5:
        raise AssertionError(f"the log-likelihoods differ: ours {ours}, the peer's {theirs}")
    return f"log-likelihood {ours - theirs:+.1e} above the peer's"
