import pytest

from artrecon import machine


def test_a_containers_limits_are_respected(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("123456\n")
    (tmp_path / "cpu.max").write_text("100000 100000\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert (machine.available_memory(), machine.thread_count()) == (123456, 1)


def test_bytes_are_written_for_people():
    assert [machine.format_bytes(n) for n in (12, 1.5e9, 999_999)] == ["12 bytes", "1.5 GB", "1 MB"]


@pytest.mark.parametrize(
    ("membership", "files"),
    [
        (
            "0::/job/step",
            {
                "job/cpu.max": "300000 100000",
                "job/step/cpu.max": "max 100000",
                "job/memory.max": "9000",
                "job/memory.current": "5000",
                "job/memory.stat": "anon 2000\nactive_file 1000\ninactive_file 2000",
            },
        ),
        (
            "4:cpu,cpuacct:/job/step\n3:memory:/job",
            {
                "cpu/job/cpu.cfs_quota_us": "300000",
                "cpu/job/cpu.cfs_period_us": "100000",
                "cpu/job/step/cpu.cfs_quota_us": "-1",
                "cpu/job/step/cpu.cfs_period_us": "100000",
                "memory/job/memory.limit_in_bytes": "9000",
                "memory/job/memory.usage_in_bytes": "5000",
                "memory/job/memory.stat": "inactive_file 0\ntotal_inactive_file 3000",
            },
        ),
    ],
)
def test_a_batch_jobs_limits_and_the_memory_it_uses(tmp_path, monkeypatch, membership, files):
    for name, text in (files | {"own": membership}).items():
        (tmp_path / name).parent.mkdir(parents=True, exist_ok=True)
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    monkeypatch.setattr(machine, "_MEMBERSHIP", tmp_path / "own")
    monkeypatch.setattr(machine.os, "sched_getaffinity", lambda _: range(64), raising=False)
    assert (machine.available_memory(), machine.thread_count()) == (7000, 3)
