import pytest

from racnet.medium.server import process


def test_slots_are_timed_from_one_origin_and_overruns_are_counted(monkeypatch):
    times = iter([100.0, 100.03, 100.45, 100.46, 100.47, 100.48])
    monkeypatch.setattr(process, "perf_counter", lambda: next(times))
    pacer = process.Pacer(0.1)
    assert [pacer.due(slot) for slot in range(6)] == pytest.approx([100 + n / 10 for n in range(6)])
    assert pacer.overruns == 2
