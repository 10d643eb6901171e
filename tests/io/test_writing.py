"""Atomic files, CSV for spreadsheets, and progress bars."""

import os
import sys
import time
from io import StringIO
from types import SimpleNamespace
from unittest.mock import Mock

import pandas as pd
import pytest

from mebridge import _progress
from mebridge.execution.workers import map_seeds
from mebridge.io.atomic import atomic_write
from mebridge.io.csv_writer import to_csv


def test_an_interrupted_write_leaves_the_old_file(tmp_path):
    (path := tmp_path / "a").write_text("old")

    def interrupted():
        with atomic_write(path) as file:
            file.write(b"half")
            raise KeyboardInterrupt

    with pytest.raises(KeyboardInterrupt):
        interrupted()
    assert (os.listdir(tmp_path), path.read_text()) == (["a"], "old")
    with atomic_write(path) as file:
        file.write(b"new")
    assert (os.listdir(tmp_path), path.read_text()) == (["a"], "new")


def test_csv_holds_no_formula():
    table = pd.DataFrame({"@a": ["=1", " -x", "b;=1", "c"], "n": [-0.1, 1 / 3, 2, None]})
    assert to_csv(table) == "'@a,n\n'=1,-0.1\n' -x,0.3333333333333333\n\"b;=1\",2.0\nc,\n"


@pytest.mark.parametrize(
    ("is_terminal", "delay", "switch", "shown"),
    [(True, 0, "", True), (False, 0, "", False), (True, 60, "", False), (True, 0, "0", False)],
)
def test_a_bar_shows_only_for_long_work_on_a_terminal(
    monkeypatch, is_terminal, delay, switch, shown
):
    stream = type("Stream", (StringIO,), {"isatty": lambda _: is_terminal})()
    monkeypatch.setattr(sys, "stderr", stream)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", delay)
    monkeypatch.setenv("TERM", "xterm")
    monkeypatch.setenv(_progress.SWITCH, switch)

    def task(seed):
        while shown and "Outer" not in stream.getvalue() and time.monotonic() < deadline:
            time.sleep(0.01)
        return map_seeds(abs, [seed], 1, "Inner")

    deadline = time.monotonic() + 10
    assert map_seeds(task, [1, -2], 1, "Outer") == [[1], [2]]
    assert "Outer" in stream.getvalue() if shown else not stream.getvalue()
    assert "Inner" not in stream.getvalue()


def test_a_notebook_gets_html_that_is_then_cleared(monkeypatch):
    display = Mock()
    ipython = SimpleNamespace(get_ipython=lambda: Mock(kernel=1), display=Mock(display=display))
    monkeypatch.setitem(sys.modules, "IPython", ipython)
    monkeypatch.setattr(_progress, "_DELAY_SECONDS", 0)
    monkeypatch.delenv(_progress.SWITCH, raising=False)
    map_seeds(abs, [1, 2], 1)
    assert '<progress value="1" max="2">' in display.call_args.args[0]["text/html"]
    assert display.return_value.update.call_args.args[0] == {"text/html": ""}
