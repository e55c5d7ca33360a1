import math

import pytest

from jaxperm._hardware import _control_groups
from jaxperm._hardware._cores import SHARE_VARIABLE, usable_cores

SECOND = "0::/jobs/7/step\n"
FIRST = "5:memory:/jobs/7\n3:cpu,cpuacct:/jobs/7\n1:name=systemd:/other\n"


@pytest.fixture
def machine(tmp_path, monkeypatch):
    def described(memberships, files):
        for name, text in {"memberships": memberships, **files}.items():
            (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
            (tmp_path / name).write_text(text)

    monkeypatch.setattr(_control_groups, "_ROOT", tmp_path)
    monkeypatch.setattr(_control_groups, "_MEMBERSHIPS", tmp_path / "memberships")
    return described


def first_version(group, quota):
    return {f"cpu/{group}/cpu.cfs_quota_us": f"{quota}\n", f"cpu/{group}/cpu.cfs_period_us": "100000\n"}


@pytest.mark.parametrize(
    ("memberships", "files", "cores"),
    [
        (SECOND, {"cpu.max": "400000 100000\n"}, 4),
        (SECOND, {"jobs/7/cpu.max": "150000 100000\n", "jobs/7/step/cpu.max": "max 100000\n"}, 1.5),
        (SECOND, {"jobs/cpu.max": "800000 100000\n", "jobs/7/step/cpu.max": "100000 50000\n"}, 2),
        (SECOND, {"jobs/8/cpu.max": "100000 100000\n"}, math.inf),
        (FIRST, first_version("jobs/7", 300000) | first_version(".", -1), 3),
        # A container sees its own group as the root, and still has the host's name for it.
        (FIRST, first_version(".", 200000), 2),
        (FIRST, first_version("jobs/7", -1), math.inf),
    ],
)
def test_the_least_quota_of_the_own_group_and_those_above_counts(memberships, files, cores, machine):
    machine(memberships, files)
    assert _control_groups.cpu_quota() == cores


def test_a_part_of_a_core_is_one_core(machine, monkeypatch):
    monkeypatch.delenv(SHARE_VARIABLE)
    machine(SECOND, {"jobs/cpu.max": "20000 100000\n"})
    assert usable_cores() == 1


@pytest.mark.parametrize(
    ("memberships", "files"),
    [
        (SECOND, {"jobs/memory.max": "900\n", "jobs/memory.stat": "anon 200\nfile 600\n"}),
        (FIRST, {"memory/jobs/7/memory.limit_in_bytes": "900", "memory/jobs/7/memory.stat": "total_rss 200"}),
    ],
)
def test_free_memory_leaves_out_what_the_group_holds(memberships, files, machine):
    machine(memberships, files)
    assert _control_groups.free_memory() == 700
