"""How much memory is free for this job, whichever way the machine or its scheduler limits it."""

import functools
import gc
import math
import os
import sys
from collections.abc import Iterator
from contextlib import contextmanager, suppress
from pathlib import Path, PurePosixPath
from typing import NamedTuple

import psutil

_PROC = Path("/proc/self")


class _Files(NamedTuple):
    """What one version of the control groups calls the limit, the usage, and the file cache within that usage."""

    limit: str
    usage: str
    cache: tuple[str, ...]


_VERSIONS = {
    "cgroup2": _Files("memory.max", "memory.current", ("active_file", "inactive_file")),
    "cgroup": _Files("memory.limit_in_bytes", "memory.usage_in_bytes", ("total_active_file", "total_inactive_file")),
}


def free_for_the_job() -> float:
    """Bytes that this process and its workers can still take together."""
    limits = [_free_in_group(*group) for group in _control_groups(_PROC)]
    return max(0.0, min(psutil.virtual_memory().available, _free_under_slurm(), free_on_dask_worker(), *limits))


def free_for_this_process() -> float:
    """The same, within the limits that hold for each process apart: `ulimit -v` and `ulimit -d`."""
    free = free_for_the_job()
    if sys.platform == "linux":  # Other systems do not enforce these.
        import resource

        used = psutil.Process().memory_info()
        for kind, taken in ((resource.RLIMIT_AS, used.vms), (resource.RLIMIT_DATA, used.data)):
            limit, _ = resource.getrlimit(kind)
            if limit != resource.RLIM_INFINITY:
                free = min(free, limit - taken)
    return max(0.0, free)


@functools.cache
def _control_groups(proc: Path) -> list[tuple[Path, _Files]]:
    """This process's group and all above it. SLURM puts the limit on the job, some levels above the process."""
    with suppress(OSError, ValueError, IndexError):
        groups = _memory_groups(proc)
        found = []
        for version, root, mount in _memory_mounts(proc):
            if version not in groups:
                continue
            # A container may see only its own part of the tree, from `root` down.
            group = groups[version]
            inside = group.relative_to(root) if group.is_relative_to(root) else PurePosixPath()
            found += [(mount / level, _VERSIONS[version]) for level in (inside, *inside.parents)]
        return found
    return []


def _memory_groups(proc: Path) -> dict[str, PurePosixPath]:
    """The group that limits this process's memory, in each version of the control groups."""
    groups = {}
    for line in (proc / "cgroup").read_text().splitlines():
        _, controllers, path = line.split(":", 2)
        if not controllers:
            groups["cgroup2"] = PurePosixPath(path)
        elif "memory" in controllers.split(","):
            groups["cgroup"] = PurePosixPath(path)
    return groups


def _memory_mounts(proc: Path) -> Iterator[tuple[str, str, Path]]:
    """The version, the root within the tree of groups, and the folder of each mount that can limit memory."""
    for line in (proc / "mountinfo").read_text(errors="replace").splitlines():
        mount, system = (part.split() for part in line.split(" - ", 1))
        version = system[0]
        options = system[-1].split(",")
        if version == "cgroup2" or (version == "cgroup" and "memory" in options):
            yield version, mount[3], Path(mount[4])


def _free_in_group(folder: Path, files: _Files) -> float:
    try:
        limit = int((folder / files.limit).read_text())
    except (OSError, ValueError):  # "max" stands for no limit.
        return math.inf
    with suppress(OSError, ValueError):
        statistics = dict(line.split() for line in (folder / "memory.stat").read_text().splitlines())
        cache = sum(int(statistics.get(name, 0)) for name in files.cache)  # The system gives that back when needed.
        return limit - int((folder / files.usage).read_text()) + cache
    return limit - psutil.Process().memory_info().rss


def _free_under_slurm() -> float:
    """Some clusters have no control groups, and kill a job that is seen to pass what it asked for."""
    with suppress(ValueError):
        by_cpu = int(os.environ.get("SLURM_MEM_PER_CPU", 0)) * int(os.environ.get("SLURM_CPUS_ON_NODE", 0))
        mebibytes = int(os.environ.get("SLURM_MEM_PER_NODE", 0)) or by_cpu
        if mebibytes:
            return mebibytes * 2**20 - psutil.Process().memory_info().rss
    return math.inf


def free_on_dask_worker() -> float:
    """Bytes that a task can take before Dask kills its worker, or infinity outside such a task.

    The tasks that a worker runs at once get equal shares, since each may be about to take its own.
    """
    get_worker = getattr(sys.modules.get("distributed"), "get_worker", None)  # Importing Dask would be slow.
    if get_worker is None:
        return math.inf
    try:
        worker = get_worker()
    except ValueError:
        return math.inf
    if not worker.memory_manager.memory_limit:
        return math.inf
    fatal_share = sys.modules["dask"].config.get("distributed.worker.memory.terminate") or 1.0
    limit = fatal_share * worker.memory_manager.memory_limit
    tasks = max(1, worker.state.executing_count)
    return min(limit - psutil.Process().memory_info().rss, limit / tasks)


@contextmanager
def collector_paused() -> Iterator[None]:
    """For work that builds millions of small objects, which Python's garbage collector would walk over and over."""
    was_collecting = gc.isenabled()
    gc.disable()
    try:
        yield
    finally:
        if was_collecting:
            gc.enable()
