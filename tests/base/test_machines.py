"""Clusters and Windows: memory limits, read-only homes and narrow encodings."""

import io
import os
import runpy
import subprocess
import sys

import psutil
import pytest

from opspread import XXZ, InputError, solve
from opspread.base import compiling, memory
from opspread.cli.app import app, main

GB = 10**9


def python(script, **options):
    return subprocess.run([sys.executable, "-c", script], capture_output=True, timeout=200, check=False, **options)


@pytest.fixture
def machine(tmp_path, monkeypatch):
    """Lay out /proc/self and the control groups of a made-up machine that has plenty of memory."""
    monkeypatch.setattr(memory, "_PROC", tmp_path)
    monkeypatch.setattr(psutil, "virtual_memory", lambda: type("Memory", (), {"available": 500 * GB}))

    def lay_out(cgroup, mount, files):
        (tmp_path / "cgroup").write_text(cgroup)
        (tmp_path / "mountinfo").write_text(f"9 1 8:1 / / rw - ext4 /dev/a rw\n{mount.format(tmp_path / 'fs')}\n")
        for name, text in files.items():
            (tmp_path / "fs" / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / "fs" / name).write_text(f"{text}\n")

    return lay_out


def test_the_limit_of_a_slurm_job_lies_some_groups_above_the_process(machine):
    job = "system.slice/slurmstepd.scope/job_7"
    files = {
        f"{job}/memory.max": 2 * GB,
        f"{job}/memory.current": 19 * GB // 10,
        f"{job}/step_0/user/memory.max": "max",
    }
    files[f"{job}/memory.stat"] = f"anon {GB}\nactive_file {GB // 10}\ninactive_file {GB // 5}"
    machine(f"0::/{job}/step_0/user\n", "30 9 0:26 / {} rw shared:4 - cgroup2 cgroup2 rw,nsdelegate", files)
    assert memory.free_for_the_job() == 0.4 * GB
    with pytest.raises(InputError, match=r"0\.4 GB is free"):
        solve(XXZ.random(14, 1, seed=1), [1], method="ed")


@pytest.mark.parametrize(("root", "folder"), [("/", "slurm/uid_1/job_7/"), ("/slurm/uid_1/job_7", "")])
def test_control_groups_of_version_one_on_the_host_and_in_a_container(root, folder, machine):
    files = {"memory.limit_in_bytes": 2**63 - 4096, f"{folder}memory.usage_in_bytes": GB}
    files |= {f"{folder}memory.limit_in_bytes": 3 * GB, f"{folder}memory.stat": f"total_inactive_file {GB // 2}"}
    groups = "5:cpu,cpuacct:/other\n4:memory:/slurm/uid_1/job_7/step_0\n0::/\n"
    machine(groups, f"30 9 0:26 {root} {{}} rw - cgroup cgroup rw,memory", files)
    assert memory.free_for_the_job() == 2.5 * GB


def test_slurm_without_control_groups(machine, monkeypatch):
    assert memory.free_for_the_job() == 500 * GB
    monkeypatch.setenv("SLURM_MEM_PER_CPU", "4000")
    monkeypatch.setenv("SLURM_CPUS_ON_NODE", "3")
    assert memory.free_for_the_job() == pytest.approx(12_000 * 2**20 - psutil.Process().memory_info().rss, rel=0.01)


@pytest.mark.skipif(sys.platform != "linux", reason="only Linux enforces ulimit -v")
def test_a_job_beyond_ulimit_is_refused_and_not_killed():
    script = """
import resource, psutil
from opspread import XXZ, solve
resource.setrlimit(resource.RLIMIT_AS, (psutil.Process().memory_info().vms + 500_000_000,) * 2)
solve(XXZ.random(14, 1, seed=1), [1], method="ed")"""
    assert b"InputError: Exact diagonalisation of 14 sites needs" in python(script).stderr


def test_a_kernel_compiles_without_a_cache_and_says_how_to_set_one(tmp_path, monkeypatch):
    (tmp_path / "kernels.py").write_text(
        "from opspread.base.compiling import compiled\n"
        + "".join(f"@compiled()\ndef times{n}(x):\n    return {n} * x\n" for n in (2, 3))
    )
    blocked = tmp_path / "__pycache__"
    blocked.write_text("a file, so that no folder can be made here")
    monkeypatch.setenv("HOME", str(blocked))
    monkeypatch.setenv("XDG_CACHE_HOME", str(blocked))
    monkeypatch.setattr("numba.config.CACHE_DIR", "")
    compiling._warn_of_no_cache.cache_clear()
    with pytest.warns(UserWarning, match="NUMBA_CACHE_DIR") as caught:
        kernels = runpy.run_path(str(tmp_path / "kernels.py"))
    assert (kernels["times2"](kernels["times3"](7)), len(caught)) == (42, 1)

    script = "import kernels; print(kernels.times2(kernels.times3(7)))"
    advised = python(script, cwd=tmp_path, env=os.environ | {"NUMBA_CACHE_DIR": str(tmp_path / "cache")})
    assert (int(advised.stdout), advised.stderr) == (42, b"")
    assert list((tmp_path / "cache").rglob("*.nbi"))


def test_a_sweep_runs_inside_a_multiprocessing_pool(tmp_path):
    (tmp_path / "pooled.py").write_text("""
import multiprocessing, opspread
def work(workers):
    study = {"sites": 3, "disorder": 1, "times": [2], "seed": 1, "realizations": 2}
    return opspread.sweep(study, f"out{workers}", workers=workers).length[1].item()
if __name__ == "__main__":
    with multiprocessing.Pool(1) as pool:
        print(*pool.map(work, [1, None, 2]))""")
    done = subprocess.run(
        [sys.executable, "pooled.py"], cwd=tmp_path, capture_output=True, text=True, check=True, timeout=200
    )
    expected = solve(XXZ.random(3, 1, seed=1, realization=1), [2]).length.item()
    assert [float(each) for each in done.stdout.split()] == pytest.approx([expected] * 3)
    assert done.stderr.count("cannot start workers") == 1


@pytest.mark.parametrize("encoding", ["cp1252", "ascii"])
def test_redirected_output_survives_a_narrow_encoding(encoding, monkeypatch):
    out, err = (io.TextIOWrapper(io.BytesIO(), encoding, write_through=True) for _ in range(2))
    monkeypatch.setattr(sys, "stdout", out)
    monkeypatch.setattr(sys, "stderr", err)
    lines = [f"{command.callback.__name__} --help" for command in app.registered_commands]
    for line in [*lines, "run --fields 1,2 --times 1 --shots 99", "solve --sites 2 --kappa 1 --times 1 --operator ψ"]:
        with pytest.raises(SystemExit):
            main(line.split())
    printed = out.buffer.getvalue().decode(encoding)
    assert "l-bit" in printed
    assert ("±" if encoding == "cp1252" else "+/-") in printed
    assert b"Cannot read the operator" in err.buffer.getvalue()
