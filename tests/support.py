"""Helpers that several test modules use."""

from pathlib import Path

import pandas as pd
import pytest

import mebridge as mb
from mebridge.rbridge.process import RProcess
from mebridge.rbridge.transport import decode, encode

ROOT = Path(__file__).resolve().parent.parent
SHARED = ROOT.parent / "shared"
SHARED_ABSENT = "the public data in ../shared/data are absent"
SNIPPETS = RProcess([ROOT / "tests" / "snippets.R"])


def read_shared(name):
    if not (SHARED / "data").is_dir():
        pytest.skip(SHARED_ABSENT)
    return pd.read_csv(SHARED / "data" / name)


def assert_agrees_with_r(fit, engine="r:bundled"):
    """The bundled R must also report every step that the Python does."""
    agreement = mb.verify(fit, engine=engine)
    agreement.raise_if_failed()
    assert engine != "r:bundled" or not agreement.not_compared
    return agreement


def evaluate_in_r(code, **values):
    """The value of a snippet of R; the product itself never parses text."""
    return decode(SNIPPETS.call("evaluate", code, encode(values)))
