"""How much memory this process may use."""

import contextlib
from collections.abc import Iterator
from pathlib import Path

import psutil


def usable_memory(root: Path = Path("/")) -> int:
    """In bytes: the machine's, or less in a container or under a batch system."""
    limits = [psutil.virtual_memory().total]
    for file in _limit_files(root):
        # A group without a limit has no such file, or "max" in it.
        with contextlib.suppress(OSError, ValueError):
            limits.append(int(file.read_text(encoding="ascii")))
    return min(limits)


def _limit_files(root: Path) -> Iterator[Path]:
    """Of this process's Linux control group and of those above it, in versions 2 and 1."""
    try:
        lines = (root / "proc/self/cgroup").read_text(encoding="utf-8", errors="replace").splitlines()
    except OSError:
        lines = []
    groups = {controller: line.split(":", 2)[2] for line in lines for controller in line.split(":")[1].split(",")}
    for controller, name in (("", "memory.max"), ("memory", "memory.limit_in_bytes")):
        group = Path(groups.get(controller, "").lstrip("/"))
        yield from (root / "sys/fs/cgroup" / controller / folder / name for folder in (group, *group.parents))
