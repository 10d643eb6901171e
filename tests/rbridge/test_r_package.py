"""r_reference/ as an R user meets it: installed, and run by a plain Rscript."""

import os
import re
import subprocess
import sys

import numpy as np
import pytest

import mebridge as mb
from tests.rbridge.r_cases import METHODS, call, in_python, in_r, random_case, write_tables
from tests.support import ROOT, read_shared

pytestmark = pytest.mark.r

PRELUDE = """
library(mebridge)
invisible(compiler::enableJIT(0))
for (file in list.files(pattern = "csv$")) assign(sub(".csv", "", file), read.csv(file))
data$flag <- data$flag == "True"
external$flag <- external$flag == "True"
engine <- function(method) if (method == "bayes") "r" else "r:bundled"
numbers <- function(fit) {
  cat(sprintf("%.17g", c(fit$reply$estimate, sqrt(diag(fit$reply$covariance)))), "\\n")
}
"""


def run(command, folder, **variables):
    settings = {"MEBRIDGE_PYTHON": sys.executable, "PYTHONPATH": str(ROOT), "R_ENABLE_JIT": "0"}
    done = subprocess.run(
        command,
        cwd=folder,
        env=os.environ | settings | variables,
        capture_output=True,
        encoding="utf-8",
    )
    assert done.returncode == 0, done.stdout + done.stderr
    return done.stdout


class Session:
    def __init__(self, folder):
        self.folder, self.tables = folder, write_tables(folder)
        run(["R", "CMD", "build", str(ROOT / "r_reference")], folder)
        (self.archive,) = folder.glob("*.tar.gz")
        (folder / "library").mkdir()
        run(["R", "CMD", "INSTALL", "--no-docs", "-l", "library", self.archive.name], folder)

    def lines(self, code, **variables):
        script = f'.libPaths(c("library", .libPaths()))\n{PRELUDE}\n{code}\n'
        (self.folder / "script.R").write_text(script, encoding="utf-8")
        return run(["Rscript", "--no-init-file", "script.R"], self.folder, **variables).splitlines()


@pytest.fixture(scope="module")
def r(tmp_path_factory):
    return Session(tmp_path_factory.mktemp("package"))


def assert_same_numbers(line, fit):
    found = np.array(line.split(), float).reshape(2, -1)
    np.testing.assert_allclose(found[0] / fit.bse, fit.tvalues, rtol=1e-7, atol=1e-7)
    np.testing.assert_allclose(found[1], fit.bse, rtol=1e-6)


def test_the_package_passes_r_cmd_check(r):
    # An empty local repository keeps the check off the network.
    index = r.folder / "repository" / "src" / "contrib" / "PACKAGES"
    index.parent.mkdir(parents=True)
    index.touch()
    profile = r.folder / "profile"
    profile.write_text(f'options(repos = c(CRAN = "{index.parents[2].as_uri()}"))\n')
    command = ["R", "CMD", "check", "--no-manual", r.archive.name]
    log = run(command, r.folder, _R_CHECK_FORCE_SUGGESTS_="false", R_PROFILE_USER=str(profile))
    remarks = re.findall(r"\* checking (.*) \.\.\..*(?:NOTE|WARNING|ERROR)", log)
    lacking = "suggested but not available" in log
    assert remarks in ([], ["package dependencies"] * lacking), log
    assert ("Status: 1 NOTE" if remarks else "Status: OK") in log
    assert r.archive.name == f"mebridge_{mb.__version__}.tar.gz"


@pytest.mark.r("rjags")
def test_me_fit_accepts_and_refuses_what_python_does(r):
    cases = [random_case(seed) for seed in range(150)]
    template = 'tryCatch(numbers({}), mebridge_refusal = function(c) cat("refused\\n"))'
    lines = r.lines("\n".join(template.format(in_r(case)) for case in cases))
    for case, line in zip(cases, lines, strict=True):
        try:
            fit = in_python(case, r.tables)
        except (mb.MebridgeError, TypeError):
            assert line == "refused", in_r(case)
            continue
        assert line != "refused", in_r(case)
        if case.name != "bayes":
            assert_same_numbers(line, fit)
    assert 20 < lines.count("refused") < len(lines) - 20


@pytest.mark.r("rjags")
def test_the_defaults_are_python_s(r):
    code, expected = [], []
    for method, (errors, _, _) in METHODS.items():
        family = {"family": "binomial"} if method == "huang_wang" else {}
        record = mb.Analysis(method, "y ~ w", in_python(errors[0], r.tables), **family).to_dict()
        shared = ("method", "formula", "error", "family", "link", "seed")
        options = {k: v for k, v in record.items() if k not in shared and v != []}
        expected.append(sorted(f"{k}={in_r(v).replace('.0', '')}" for k, v in options.items()))
        code.append(f'show("{method}")')
    show = """show <- function(method) {
      declared <- mebridge:::method_declaration(method)$options
      options <- Filter(length, lapply(declared, `[[`, "default"))
      cat(paste0(names(options), "=", sapply(options, function(x) deparse(unlist(x)))), sep = ";")
      cat("\\n")
    }"""
    for line, options in zip(r.lines("\n".join([show, *code])), expected, strict=True):
        assert sorted(line.split(";")) == options


def test_framingham(r):
    data = read_shared("framingham.csv")
    data.to_csv(r.folder / "framingham.csv", index=False)
    formula = "firstchd ~ lsbp + age + smoke + cholesterol"
    code = f"""error <- me_replicates("lsbp", c("lsbp2", "lsbp3"))
    numbers(me_fit("regression_calibration", {formula}, framingham, error, family = binomial(),
                   engine = "r:bundled"))
    numbers(me_fit("simex", {formula}, framingham, error, family = binomial(),
                   simulations = 20, seed = 1, engine = "r:bundled"))"""
    calibrated, simulated = r.lines(code)
    arguments = formula, data, mb.Replicates("lsbp", ["lsbp2", "lsbp3"])
    assert_same_numbers(calibrated, mb.regression_calibration(*arguments, family="binomial"))
    fit = mb.simex(*arguments, family="binomial", simulations=20, seed=1)
    assert_same_numbers(simulated, fit)


def test_the_python_engine_and_me_verify(r):
    error = [call("Validation", "w", truth="x", data=call("table", "external"))]
    case = call("regression_calibration", "status ~ w * arm + flag", call("table", "data"), error)
    case.keywords["family"] = "binomial"
    code = f"""ours <- {in_r(case)}
    engine <- function(method) "python"
    theirs <- {in_r(case)}
    numbers(theirs)
    stopifnot(all.equal(coef(theirs), coef(ours)))
    stopifnot(all.equal(confint(theirs, level = 0.9), confint(ours, level = 0.9)))
    cat(theirs$source, "\\n")
    cat(me_verify(theirs, "r:bundled")$passed, "\\n")
    ours$coefficients[["w"]] <- ours$coefficients[["w"]] * 1.0001
    check <- me_verify(ours)
    cat(check$passed, is.data.frame(check$table), "\\n")
    print(check)"""
    numbers, source, passed, planted, text, *_ = r.lines(code)
    assert_same_numbers(numbers, in_python(case, r.tables))
    assert source.startswith("Python")
    assert (passed.split(), planted.split()) == (["TRUE"], ["FALSE", "TRUE"])
    assert "first at 'estimates'" in text


def test_any_name_reaches_python_from_the_c_locale(r):
    code = r"""odd <- data[c("y", "w", "arm")]
    names(odd)[2] <- "é\"\\`\U1F600"
    odd$arm <- ifelse(odd$arm == "A", "中", "a\tb")
    error <- me_known(names(odd)[2], sd = 0.4)
    fit <- me_fit("method_of_moments", "y ~ arm + `é\"\\\\\\`\U1F600`", odd, error)
    cat(me_verify(fit)$passed)""".replace("é", r"\u00e9").replace("中", r"\u4e2d")
    assert r.lines(code, LC_ALL="C") == ["TRUE"]


def test_a_missing_python_is_a_clear_error(r):
    code = (
        'cat(tryCatch(me_fit("naive", y ~ w, data, engine = "python"), error = conditionMessage))'
    )
    assert "set MEBRIDGE_PYTHON" in r.lines(code, MEBRIDGE_PYTHON=str(r.folder / "absent"))[0]
