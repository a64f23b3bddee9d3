from artrecon import machine


def test_a_containers_limits_are_respected(tmp_path, monkeypatch):
    (tmp_path / "memory.max").write_text("123456\n")
    (tmp_path / "cpu.max").write_text("100000 100000\n")
    monkeypatch.setattr(machine, "_CGROUP", tmp_path)
    assert (machine.available_memory(), machine.thread_count()) == (123456, 1)


def test_bytes_are_written_for_people():
    assert [machine.format_bytes(n) for n in (12, 1.5e9, 999_999)] == ["12 bytes", "1.5 GB", "1 MB"]
