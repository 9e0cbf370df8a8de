import itertools

from tasks import clock


def test_the_clock_loses_a_stop_once_however_it_is_nested(monkeypatch):
    ticks = itertools.count()
    monkeypatch.setattr(clock, "time", type("Ticks", (), {"perf_counter": lambda: next(ticks)}))
    monkeypatch.setattr(clock, "_thread", type(clock._thread)())
    before = clock.now()
    with clock.stopped(), clock.stopped():
        for _ in range(100):
            next(ticks)
    assert clock.now() - before == 2  # the tick into the stop, and the one out of it
