import threading

import pytest

from qlt.pipeline import ticking as module


def test_the_clock_runs_while_the_work_does_and_ends_with_it_even_if_that_fails(monkeypatch):
    ticked, bar = threading.Event(), module.progress_bar("", None)
    monkeypatch.setattr(module, "_TICK", 0.001)
    monkeypatch.setattr(module, "progress_bar", lambda *_: bar)
    monkeypatch.setattr(bar, "update", ticked.set)
    before = set(threading.enumerate())
    with pytest.raises(ZeroDivisionError), module.ticking("work"):
        assert ticked.wait(60)
        raise ZeroDivisionError
    assert set(threading.enumerate()) <= before
