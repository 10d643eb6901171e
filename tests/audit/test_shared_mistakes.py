"""Mistakes in Python that R must not inherit: it parses, chooses the event and tests for itself."""

import pytest

import mebridge as mb
from mebridge.audit.content import report_content
from mebridge.results.fit import Fit
from mebridge.spec.formula import parser
from tests.audit.test_porting_mistakes import plant

pytestmark = pytest.mark.r
ERROR = mb.Known("w", sd=0.5)


@pytest.fixture(autouse=True)
def fresh_parser():
    yield
    parser._parse.cache_clear()


def verified(formula, data, **options):
    parser._parse.cache_clear()
    fit = mb.regression_calibration(formula, data, ERROR, **options)
    return mb.verify(fit, engine="r:bundled")


def test_operator_precedence(cohort, monkeypatch):
    """The term keeps its name, so only its values can show the mistake."""
    formula = "y ~ w + I(z + v * u)"
    assert verified(formula, cohort)
    plant(
        monkeypatch,
        "spec.formula.syntax",
        'self._chain(("+", "-"), self._product, binary)',
        'self._chain(("+", "-", "*", "/"), self._signed, binary)',
    )
    assert verified(formula, cohort).first_divergence == "terms"
    monkeypatch.setattr("mebridge.spec.formula.expression._PRECEDENCE", dict.fromkeys("+-*/", 1))
    assert verified(formula, cohort).first_divergence == "design matrix"


def test_precedence_among_terms(cohort, monkeypatch):
    formula = "y ~ w + z * v:u"
    assert verified(formula, cohort)
    plant(
        monkeypatch,
        "spec.formula.parser",
        '("*", "/"), self._interaction',
        '("*", ":"), self._term',
    )
    assert verified(formula, cohort).first_divergence == "terms"


@pytest.mark.parametrize(
    ("levels", "right", "wrong"),
    [
        (["control", "case"], "if _plainly_the_event(labels[0], labels[1]):", "if False:"),
        (["a", "b"], "if _plainly_the_event(labels[0], labels[1]):", "if True:"),
    ],
)
def test_the_event_of_a_text_outcome(cohort, monkeypatch, levels, right, wrong):
    data = cohort.assign(event=cohort.event.map(dict(enumerate(levels))))
    assert verified("event ~ w + z", data, family="binomial")
    plant(monkeypatch, "spec.outcome", right, wrong)
    assert verified("event ~ w + z", data, family="binomial").first_divergence == "outcome"


def test_the_event_of_a_text_status(monkeypatch):
    data = mb.load_example("survival")
    data["event"] = data.event.map({0: "alive", 1: "dead"})
    assert verified("Surv(time, event) ~ w", data, family="cox")
    plant(monkeypatch, "spec.outcome", "column == seen[event]", "column == seen[other]")
    assert verified("Surv(time, event) ~ w", data, family="cox").first_divergence == "outcome"


def test_a_halved_interval(cohort, monkeypatch):
    plant(monkeypatch, "results.inference", "(alpha) * errors", "(alpha) * errors / 2")
    assert verified("y ~ w + z", cohort).first_divergence == "intervals"


def test_a_one_sided_p_value_however_small(cohort, monkeypatch):
    two_sided = Fit.pvalues.fget
    monkeypatch.setattr(Fit, "pvalues", property(lambda fit: two_sided(fit) / 2))
    agreement = verified("y ~ w + z", cohort)
    assert agreement.a.pvalues.max() < 1e-6
    assert agreement.first_divergence == "p-values"


def test_a_report_says_who_computed_each_row_and_what_is_still_shared(cohort):
    content = report_content(verified("y ~ w + z", cohort), confidential=False)
    assert {check["r_code"] for check in content["checks"]} == {"mebridge"}
    assert any("typing the columns" in text for text in content["common_to_both"])
    assert any("formula's dot" in text for text in content["common_to_both"])
    assert not any("Parsing" in text for text in content["common_to_both"])


def test_a_failed_comparison_prints_its_cause(cohort, tmp_path):
    (path := tmp_path / "fit.R").write_text(
        "fit <- function(d) glm(event ~ w, binomial('probit'), d)"
    )
    script = mb.RScript(path, "function(analysis) fit(analysis$data)")
    model = {"family": "binomial", "link": "probit"}
    printed = str(mb.verify(mb.naive("event ~ w", cohort, **model), engine=script))
    assert "Likely cause: loose convergence. With convergence='r'" in printed
    assert mb.verify(mb.naive("event ~ w", cohort, convergence="r", **model), engine=script)
