"""Every method takes the arguments that they have in common, or refuses them by name."""

import pytest

import mebridge as mb
from mebridge.spec.method import methods

ARGUMENTS = {
    "weights": ("y ~ w + z", {"weights": "time"}),
    "cluster": ("y ~ w + z", {"cluster": "visits"}),
    "design": ("event ~ w + z", {"design": "case-control", "family": "binomial"}),
    "cox": ("Surv(time, event) ~ w + z", {"family": "cox"}),
}


class CheckedError(Exception):
    """Carries an analysis out of a call before any data are read."""


def error_for(method, data):
    external = mb.Validation("w", truth="x", data=data.dropna(subset="x"))
    return {
        "classical_calibration": external,
        "instrumental": mb.Instruments("w", ["m1"]),
        "mi_ec": external,
        "multiple_imputation": mb.Validation("w", truth="x"),
        "moment_reconstruction": mb.Validation("w", truth="x"),
        "regression_prediction": external,
    }.get(method, mb.Replicates("w", ["w1", "w2"]))


def stop(analysis, data):
    raise CheckedError(analysis)


@pytest.mark.parametrize("name", ARGUMENTS)
@pytest.mark.parametrize("method", methods())
def test_it_reaches_the_analysis_or_is_refused_by_name(monkeypatch, cohort, method, name):
    monkeypatch.setattr("mebridge.api.engines.prepare", stop)
    formula, options = ARGUMENTS[name]
    if method == "huang_wang" and name in ("weights", "cluster"):
        formula, options = "event ~ w + z", options | {"family": "binomial"}
    with pytest.raises((CheckedError, mb.MebridgeError)) as raised:
        getattr(mb, method)(formula, cohort, error_for(method, cohort), **options)
    if raised.type is CheckedError:
        assert options.items() <= raised.value.args[0].to_dict().items()
    else:
        raised.match("design|binomial family" if name == "design" else name)


@pytest.mark.parametrize(
    ("method", "options"),
    [
        (mb.simex, {"empirical": True, "simulations": 5}),
        (mb.simex, {"simulations": 5}),
        (mb.regression_calibration, {}),
        (mb.maximum_likelihood, {}),
        (mb.corrected_score, {"simulations": 5}),
        (mb.recs, {}),
        (mb.huang_wang, {"bootstrap": 3}),
        (mb.moment_reconstruction, {}),
        (mb.bayes, {"draws": 50, "warmup": 50}),
    ],
)
def test_a_replicate_may_share_its_name_with_their_mean(method, options):
    data = mb.load_example("pilot")[["event", "w1", "w2"]].dropna()
    model = {"family": "binomial", "seed": 1, **options}
    apart = method("event ~ w", data, mb.Replicates("w", ["w1", "w2"]), **model)
    shared = method("event ~ w1", data, mb.Replicates("w1", ["w1", "w2"]), **model)
    assert list(shared.params) == list(apart.params)


def test_nesting_within_nothing_is_refused(cohort):
    with pytest.raises(mb.MebridgeError, match="left empty"):
        mb.naive("y ~ (w - w)/z + u", cohort)
