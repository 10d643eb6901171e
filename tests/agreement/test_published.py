"""What Stata, simex, mecor and R's own fitters answer on public data."""

import json

import pytest

import mebridge as mb
from tests.support import SHARED, read_shared

FILES = [SHARED / "expected" / name for name in ("published.json", "models.json")]
CASES = [case for file in FILES if file.exists() for case in json.loads(file.read_text())]
CASES = CASES or [{"name": "absent", "data": ""}]


def engines(case):
    yield "python", ()
    yield "r:bundled", pytest.mark.r
    if (package := case.get("source", "absent").split()[0]) in ("simex", "mecor"):
        yield f"r:{package}", pytest.mark.r(package)


@pytest.mark.parametrize(
    ("case", "engine"),
    [
        pytest.param(case, engine, id=f"{case['name']}-{engine}", marks=marks)
        for case in CASES
        for engine, marks in engines(case)
    ],
)
def test_published_result(case, engine):
    names = {"mb": mb, "data": read_shared(case["data"]), "read": read_shared, "engine": engine}
    fit = eval(case["call"].removesuffix(")") + ", engine=engine)", names)
    # A basis's columns and a model's scale have no standard names, so not every case has them all.
    terms = list(case["params"])
    assert fit.params[terms].to_dict() == pytest.approx(case["params"], rel=case["rtol"], abs=0)
    if "sorted" in case:
        assert sorted(fit.params) == pytest.approx(case["sorted"], rel=case["rtol"], abs=0)
    else:
        assert set(fit.params.index) - set(terms) <= {"Log(scale)"}
    if "bse" in case:
        assert fit.bse[terms].to_dict() == pytest.approx(case["bse"], rel=case["bse_rtol"], abs=0)
    grade = {"python": "native", "r:bundled": "bundled"}.get(engine, "published")
    assert fit.provenance.grade == grade
