"""Long work says what it is doing. The clock is a stand-in, so nothing here is timed."""

import threading
from types import SimpleNamespace

import pytest

from parhopf import progress


@pytest.fixture
def wait(monkeypatch):
    """Lets so many seconds pass one by one, and the reporter look after each."""
    now = SimpleNamespace(seconds=0.0)
    monkeypatch.setattr(progress, "time", SimpleNamespace(monotonic=lambda: now.seconds))
    monkeypatch.setattr(progress, "REFRESH", threading.TIMEOUT_MAX)

    def wait(seconds):
        for _ in range(seconds):
            now.seconds += 1
            for thread in threading.enumerate():
                if isinstance(thread, progress.Reporter):
                    thread.look()

    return wait


@progress.reported
def work(stage, verbose=True):
    with progress.doing("multipliers"):
        stage()


def test_a_log_file_gets_a_few_lines(wait, capsys):
    work(lambda: wait(100))
    assert capsys.readouterr().err.splitlines() == [f"parhopf, for {n} s: work; multipliers" for n in (10, 30, 90)]


def test_a_terminal_gets_one_line_that_is_erased_at_the_end(wait, capsys, monkeypatch):
    monkeypatch.setattr(progress, "is_terminal", lambda: True)
    work(lambda: wait(12))
    lines = [f"parhopf, for {n} s: work; multipliers" for n in (10, 11, 12)]
    assert capsys.readouterr().err.split(progress.ERASE) == ["", *lines, ""]


def test_results_and_short_or_quiet_work_need_no_report(wait, capsys):
    def talkative():
        for _ in range(3):
            wait(9)
            progress.say("a point")

    work(talkative)
    work(lambda: wait(9))
    work(lambda: work(lambda: wait(60)), verbose=False)
    assert capsys.readouterr() == ("a point\n" * 3, "")
