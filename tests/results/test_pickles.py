"""Results that a release pickled still open, and still work (scripts/freeze_pickles.py)."""

import copy
import io
import json
import pickle
import subprocess
import sys
import zipfile
from pathlib import Path

import numpy as np
import pytest

import mebridge as mb
from mebridge.api.engines import rerun
from scripts.freeze_pickles import numbers_of

ARCHIVES = sorted(Path(__file__).with_name("released").glob("*.zip"))


def frozen():
    for archive in ARCHIVES:
        with zipfile.ZipFile(archive) as file:
            for name, expected in json.loads(file.read("expected.json")).items():
                # Extrapolating an R fit runs R again.
                marks = [pytest.mark.r] if name == "r-engine" else []
                content = file.read(f"{name}.pickle")
                yield pytest.param(content, expected, id=f"{archive.stem}-{name}", marks=marks)


FROZEN = list(frozen())


def assert_gives(result, expected):
    assert type(result).__name__ == expected["class"]
    assert repr(result)
    found = numbers_of(result)
    for name, numbers in expected["numbers"].items():
        np.testing.assert_allclose(found[name], numbers, rtol=1e-9, atol=1e-12, err_msg=name)


@pytest.mark.parametrize(("content", "expected"), FROZEN)
def test_a_released_pickle_gives_what_it_gave(content, expected):
    assert_gives(pickle.loads(content), expected)


@pytest.mark.parametrize(("content", "expected"), [each for each in FROZEN if "/" in each.id])
def test_a_released_fit_can_be_run_again_from_what_it_holds(content, expected):
    fit = pickle.loads(content)
    assert mb.compare(rerun(fit, fit.analysis.seed), fit).passed


class Named(pickle.Unpickler):
    def find_class(self, module, name):
        self.modules = {*getattr(self, "modules", ()), module}
        return super().find_class(module, name)


@pytest.mark.parametrize(("content", "expected"), FROZEN)
def test_a_new_pickle_names_one_module_that_never_moves(content, expected):
    result = pickle.loads(content)
    if expected["class"] == "Sensitivity":  # The released one holds the method's function itself.
        data = mb.load_example("cohort").iloc[:120]
        result = mb.sensitivity(mb.method_of_moments, "y ~ w + v + z", data, result.grid)
    reader = Named(io.BytesIO(pickle.dumps(result)))
    assert_gives(reader.load(), expected)
    assert {each for each in reader.modules if "mebridge" in each} == {"mebridge._pickling"}


def test_a_released_pickle_opens_before_anything_is_imported():
    script = "import pickle, sys; print(pickle.load(sys.stdin.buffer).extrapolate('linear').nobs)"
    content = next(each.values[0] for each in FROZEN if "simex/logistic-bootstrap" in each.id)
    done = subprocess.run([sys.executable, "-c", script], input=content, capture_output=True)
    assert done.stdout.strip() == b"400", done.stderr


class OwnAnalysis(mb.Analysis):
    pass


def test_a_users_subclass_keeps_its_class():
    assert type(copy.deepcopy(OwnAnalysis("naive", "y ~ w"))) is OwnAnalysis
