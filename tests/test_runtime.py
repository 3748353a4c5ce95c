"""The memory guard on mock control groups, and BLAS's thread count under a user's threads."""

import subprocess
import sys
import threading
from contextlib import AbstractContextManager

import pytest

import pytfb
from pytfb.runtime import blas, cgroup, memory

from .common import run

V2 = "30 23 0:26 {} /sys/fs/cgroup rw,nosuid shared:4 - cgroup2 cgroup2 rw,nsdelegate\n"
V1 = "35 25 0:31 {} /sys/fs/cgroup/memory rw,relatime - cgroup cgroup rw,memory\n"
CPU = "36 25 0:32 / /sys/fs/cgroup/cpu rw - cgroup cgroup rw,cpu,cpuacct\n"


def v2(folder, limit, used, cached=0):
    stat = f"anon 5\nfile {cached + 7}\nshmem 7\nactive_file {cached // 2}\ninactive_file {cached // 2}\n"
    files = {"memory.max": limit, "memory.current": used, "memory.stat": stat}
    return {f"sys/fs/cgroup/{folder}/{name}": text for name, text in files.items()}


def v1(folder, limit, used, cached=0):
    stat = f"inactive_file 1\ntotal_active_file {cached // 2}\ntotal_inactive_file {cached // 2}\n"
    files = {"memory.limit_in_bytes": limit, "memory.usage_in_bytes": used, "memory.stat": stat}
    return {f"sys/fs/cgroup/memory/{folder}/{name}": text for name, text in files.items()}


MACHINES = {
    "systemd": ("0::/a.slice/b.scope", V2.format("/"), v2("a.slice/b.scope", 900, 300, 100) | v2("other", 1, 0), 700),
    "a fuller parent": ("0::/job/step", V2.format("/"), v2("job", 1000, 950) | v2("job/step", 900, 10), 50),
    "no limit": ("0::/job", V2.format("/"), v2("job", "max", 10), None),
    "over the limit": ("0::/", V2.format("/"), v2("", 100, 120), 0),
    "outside the namespace": ("0::/../job", V2.format("/"), v2("", 100, 20) | v2("../job", 1, 0), 80),
    "Slurm, v1": (
        "5:cpu,cpuacct:/other\n4:memory:/slurm/job_1/step_0\n0::/",
        CPU + V1.format("/"),
        v1("slurm/job_1", 800, 500, 200) | v1("slurm/job_1/step_0", 2**63 - 4096, 9) | v1("other", 1, 0),
        500,
    ),
    "Docker, v1": ("4:memory:/docker/f00/in", V1.format("/docker/f00"), v1("", 600, 100) | v1("in", 300, 50), 250),
    "mounted elsewhere": (
        "0::/job",
        V2.format("/").replace("/cgroup rw", r"/cgroup/my\040groups rw"),
        v2("my groups/job", 70, 30),
        40,
    ),
    "no list of mounts": ("0::/job", "", v2("job", 70, 30), 40),
    "use not shown": ("", "", {"sys/fs/cgroup/memory.max": 100}, 89),
    "not Linux": ("", "", {}, None),
}


@pytest.mark.parametrize("machine", MACHINES)
def test_headroom(machine, tmp_path):
    groups, mounts, files, expected = MACHINES[machine]
    for name, text in {"proc/self/cgroup": groups, "proc/self/mountinfo": mounts, **files}.items():
        if text != "":
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")
    assert min(cgroup.headroom(11, tmp_path), default=None) == expected


def test_the_guard_uses_the_headroom(monkeypatch):
    monkeypatch.setattr(cgroup, "headroom", lambda resident: [2 * 10**8])
    with pytest.raises(pytfb.MemoryLimitError, match=r"0\.3 GB of memory, and 0\.2 GB"):
        memory.require(3e8, "This", "")


class MockPools:
    """A BLAS with 8 threads, whose count belongs to the process or to each thread."""

    def __init__(self, per_thread):
        self.counts, self.key = {}, threading.current_thread if per_thread else lambda: None

    def count(self):
        return self.counts.get(self.key(), 8)

    def limit(self, limits):
        pools, before = self, self.count()
        self.counts[self.key()] = limits

        class Limiter(AbstractContextManager):
            def restore_original_limits(self):
                pools.counts[pools.key()] = before

            def __exit__(self, *error):
                self.restore_original_limits()

        return Limiter()


@pytest.fixture(params=[False, True], ids=["per process", "per thread"])
def pools(request, monkeypatch):
    mock = MockPools(request.param)
    monkeypatch.setattr(blas, "_pools", lambda: mock)
    monkeypatch.setattr(blas, "_process_limit", blas._ProcessLimit())
    return mock


def test_the_first_caller_may_leave_first(pools):
    inside, left, seen = threading.Event(), threading.Event(), []

    def second():
        with blas.one_blas_thread():
            inside.set()
            left.wait(60)
            seen.append(pools.count())
        seen.append(pools.count())

    thread = threading.Thread(target=second)
    with blas.one_blas_thread():
        thread.start()
        inside.wait(60)
        seen.append(pools.count())
    left.set()
    thread.join()
    assert [*seen, pools.count()] == [1, 1, 8, 8]


def test_an_error_between_folds_restores_the_count(pools, monkeypatch):
    monkeypatch.setattr("builtins.print", lambda line: 1 / 0)
    with pytest.raises(ZeroDivisionError) as kept_as_a_notebook_would:
        run(folds=2, quiet=False, progress=False)
    assert kept_as_a_notebook_would.traceback and pools.count() == 8


OVERLAPPING_CALLS = """
import threading, pytfb, scipy.linalg, threadpoolctl
from pytfb.runtime.blas import one_blas_thread

def counts():
    return {pool["num_threads"] for pool in threadpoolctl.threadpool_info() if pool["user_api"] == "blas"}

def second():
    with one_blas_thread():
        inside.set(), left.wait(60), print(counts() <= {1})

starter = threading.Thread(target=threadpoolctl.threadpool_limits, args=(2, "blas"))
starter.start(), starter.join()
before, inside, left, thread = counts(), threading.Event(), threading.Event(), threading.Thread(target=second)
with one_blas_thread():
    thread.start(), inside.wait(60)
left.set(), thread.join(), print(counts() == before)
"""


def test_overlapping_calls_on_the_real_blas():
    said = subprocess.run([sys.executable, "-c", OVERLAPPING_CALLS], capture_output=True, text=True, check=True)
    assert said.stdout.split() == ["True", "True"]


INTERRUPTED = """
import _thread, threading
from pytfb.runtime import interrupt

def call():
    _thread.interrupt_main()
    release.wait(60), print("finished", flush=True)

release, wait = threading.Event(), interrupt.wait
try:
    interrupt.interruptible(call)
except KeyboardInterrupt:
    interrupt.wait = lambda calls: (release.set(), wait(calls))
    {}
"""


@pytest.mark.parametrize(("handler", "output"), [("pass", ["finished"]), ("raise", [])])
def test_only_a_program_that_catches_ctrl_c_waits_on_exit(handler, output):
    code = "import signal; signal.signal(signal.SIGINT, signal.default_int_handler)" + INTERRUPTED.format(handler)
    assert subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split() == output
