"""Regression calibration beside mecor, and the cost of a call to the R engine."""

from collections.abc import Iterator
from functools import partial

import mebridge as mb
from benchmarks.harness import Comparison, against_r, in_r, public_data


def comparisons() -> Iterator[Comparison]:
    data = public_data("framingham.csv")
    formula = "firstchd ~ lsbp2 + age + smoke"
    # The difference of the two times bounds the bridge's cost from above, since the bundled code
    # also polishes the fit and records its steps.
    through_engine = partial(mb.naive, formula, data, family="binomial", engine="r:bundled")
    direct = in_r(f"vcov(glm({formula}, binomial, table))", data)
    yield Comparison("Warm R engine, naive, Framingham", through_engine, "glm inside R", direct)

    error = mb.Replicates("lsbp2", ["lsbp2", "lsbp3"])
    logistic = partial(mb.regression_calibration, formula, data, error, family="binomial")
    yield against_r("Calibration, Framingham, logistic", logistic)

    vat = public_data("vat.csv")
    error_in_vat = mb.Validation("wc", truth="vat")
    ours = partial(mb.regression_calibration, "ir_ln ~ wc + sex + age + tbf", vat, error_in_vat)
    code = """
        library(mecor)
        capture.output(mecor(ir_ln ~ MeasError(wc, vat) + sex + age + tbf, table, B = {}))
    """
    job = "Calibration, internal validation, linear"
    yield Comparison(job, ours, "mecor", in_r(code.format(0), vat, "mecor"))
    resampled = partial(ours, variance="bootstrap", seed=1)
    yield Comparison(
        f"{job}, 199 resamples", resampled, "mecor", in_r(code.format(199), vat, "mecor")
    )

    pressures = public_data("bloodpressure.csv")
    repeated = mb.Replicates("sbp", ["sbp30", "sbp60", "sbp90", "sbp120"])
    ours = partial(mb.regression_calibration, "creatinine ~ sbp + age", pressures, repeated)
    code = """
        library(mecor)
        capture.output(mecor(
            creatinine ~ MeasError(sbp30, replicate = cbind(sbp60, sbp90, sbp120)) + age,
            table, B = 199
        ))
    """
    yield Comparison(
        "Calibration, four replicates, linear, 199 resamples",
        partial(ours, variance="bootstrap", seed=1),
        "mecor",
        in_r(code, pressures, "mecor"),
    )
