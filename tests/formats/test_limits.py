"""What a control group leaves this process, read from a made-up system."""

from types import SimpleNamespace

import pytest

from pivotcut.formats.host import cores, limits

MB = 2**20


@pytest.fixture
def system(monkeypatch, tmp_path):
    def make(groups, files):
        files = {f"sys/fs/cgroup/{name}": text for name, text in files.items()}
        for name, text in (files | {"proc/self/cgroup": groups}).items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(f"{text}\n")

    monkeypatch.setattr(limits, "SYSTEM", tmp_path)
    monkeypatch.setattr("os.sched_getaffinity", lambda process: range(64), raising=False)
    monkeypatch.setattr("psutil.virtual_memory", lambda: SimpleNamespace(available=9000 * MB))
    limits.cpu_quota.cache_clear()
    yield make
    limits.cpu_quota.cache_clear()


@pytest.mark.parametrize(
    ("groups", "files", "count"),
    [
        ("0::/job/step", {"job/step/cpu.max": "max 100000", "job/cpu.max": "250000 100000"}, 3),
        ("0::/", {"cpu.max": "10000 100000"}, 1),
        ("3:cpu,cpuacct:/gone", {"cpu,cpuacct/cpu.cfs_quota_us": 400000, "cpu,cpuacct/cpu.cfs_period_us": 100000}, 4),
        ("3:cpu:/", {"cpu/cpu.cfs_quota_us": -1, "cpu/cpu.cfs_period_us": 100000}, 64),
    ],
)
def test_the_core_count_honours_a_quota(system, groups, files, count):
    system(groups, files)
    assert cores.usable_cores() == count


@pytest.mark.parametrize(
    ("groups", "names"),
    [
        ("0::/", ("memory.max", "memory.current", "memory.stat", "")),
        ("0::/", ("memory.high", "memory.current", "memory.stat", "")),
        (
            "4:memory:/",
            ("memory/memory.limit_in_bytes", "memory/memory.usage_in_bytes", "memory/memory.stat", "total_"),
        ),
    ],
)
def test_shared_memory_is_not_cache_that_can_be_dropped(system, groups, names):
    limit, usage, stat, prefix = names
    counts = f"{'total_cache' if prefix else 'file'} {500 * MB}\n{prefix}shmem {300 * MB}"
    system(groups, {limit: 1000 * MB, usage: 700 * MB, stat: counts})
    assert limits.available_memory() == 500 * MB


def test_without_a_group_the_limit_is_what_is_free_and_not_what_is_installed(system):
    assert limits.available_memory() == 9000 * MB
