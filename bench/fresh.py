"""Running code in a new interpreter, to measure its memory or its imports."""

from __future__ import annotations

import subprocess
import sys

# On Linux, ru_maxrss would count the parent's memory too.
_PEAK = """
import sys
def peak():
    if sys.platform == "linux":
        return int(open("/proc/self/status").read().split("VmHWM:")[1].split()[0]) * 1024 / 1e6
    import resource
    return resource.getrusage(resource.RUSAGE_SELF).ru_maxrss / 1e6
"""


def printed(code: str, *arguments: object) -> str:
    """What the code prints. It may call ``peak()`` for its peak memory so far, in MB."""
    command = [sys.executable, "-c", _PEAK + code, *map(str, arguments)]
    return subprocess.run(command, check=True, stdout=subprocess.PIPE, text=True).stdout


def numbers(code: str, *arguments: object) -> list[float]:
    return [float(word) for word in printed(code, *arguments).split()]
