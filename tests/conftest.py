"""Which tests may skip, and the data that many share.

Without R, tests marked `r` skip. CI sets MEBRIDGE_REQUIRE_R, and then the only skips allowed are
live runs of packages that Debian does not carry, and tests of data kept outside the project.
"""

import os
import signal
from functools import cache

import pytest
from hypothesis import HealthCheck, settings

import mebridge as mb
from mebridge.audit.qualification import why_no_r
from mebridge.rbridge.engine import package_version
from tests.support import SHARED_ABSENT

REQUIRE_R = bool(os.environ.get("MEBRIDGE_REQUIRE_R"))
NOT_ON_DEBIAN = {
    "simex",
    "simexaft",
    "mecor",
    "eivtools",
    "sandwich2stage",
    "TSI",
    "chemCal",
    "ivtools",
}
PACKAGE_ABSENT = "not run live: the R package {} is not installed"

# A shell starts a background job with Ctrl-C ignored, and the tests of it would then never end.
signal.signal(signal.SIGINT, signal.default_int_handler)

settings.register_profile(
    "seeded",
    derandomize=True,
    database=None,
    deadline=None,
    suppress_health_check=list(HealthCheck),
)
settings.load_profile("seeded")

_why_no_r, _package_version = cache(why_no_r), cache(package_version)


def pytest_addoption(parser):
    parser.addoption("--slow", action="store_true", help="run the long simulations, and only those")


def pytest_collection_modifyitems(config, items):
    wanted, others = [], []
    for item in items:
        is_slow = item.get_closest_marker("slow") is not None
        (wanted if is_slow == config.getoption("--slow") else others).append(item)
    config.hook.pytest_deselected(items=others)
    items[:] = wanted


def pytest_runtest_setup(item):
    packages = [name for marker in item.iter_markers("r") for name in marker.args]
    if item.get_closest_marker("r") and (obstacle := _why_no_r()):
        pytest.skip(obstacle)
    for package in packages:
        if not _package_version(package):
            pytest.skip(PACKAGE_ABSENT.format(package))


@pytest.hookimpl(wrapper=True)
def pytest_runtest_makereport(item, call):
    report = yield
    if REQUIRE_R and report.skipped:
        reason = report.longrepr[2].removeprefix("Skipped: ")
        if reason not in {SHARED_ABSENT, *map(PACKAGE_ABSENT.format, NOT_ON_DEBIAN)}:
            report.outcome, report.longrepr = "failed", f"This may not skip in CI: {reason}"
    return report


def pytest_terminal_summary(terminalreporter):
    by_reason = {}
    for report in terminalreporter.stats.get("skipped", []):
        by_reason.setdefault(report.longrepr[2], []).append(report.nodeid)
    for reason, tests in by_reason.items():
        terminalreporter.write_line(f"{reason} ({len(tests)} tests)")
        for test in sorted(tests) if REQUIRE_R else ():
            terminalreporter.write_line(f"    {test}")


@pytest.fixture
def cohort():
    return mb.load_example("cohort")


@pytest.fixture(params=["python", pytest.param("r:bundled", marks=pytest.mark.r)])
def engine(request):
    """Runs a test once on each engine."""
    return request.param
