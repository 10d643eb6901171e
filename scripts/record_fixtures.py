"""Run fixtures in R and store the results, with the versions that produced them.

Usage: record_fixtures.py [TEXT]. With TEXT, only fixtures whose name contains it are recorded.
Every package that could serve them must be installed, so that no recording is lost by accident.
"""

import sys

from mebridge import MebridgeError, RUnavailableError
from mebridge.api.engines import run_study
from mebridge.audit.fixtures import Fixture, load_fixtures
from mebridge.rbridge.engine import package_version
from mebridge.results.sampled import SampledFit


def record(fixture: Fixture) -> list[str]:
    fits = {}
    for package in fixture.study.analysis._spec.packages:
        if package_version(package) is None:
            if fixture.recording.exists() and package not in fixture.recorded_references():
                continue  # It declined this analysis before.
            raise MebridgeError(f"Install the R package {package} to record {fixture.name}.")
        try:
            fits[package] = run_study(fixture.study, f"r:{package}")
        except RUnavailableError:
            continue  # It declines this analysis.
    # Where an adapter runs this project's own model on a package's sampler, it is the bundled code.
    if not any(isinstance(fit, SampledFit) for fit in fits.values()):
        fits["bundled"] = run_study(fixture.study, "r:bundled")
    fixture.record(fits)
    return list(fits)


if __name__ == "__main__":
    try:
        for each in load_fixtures("".join(sys.argv[1:2])):
            print(f"{each.name}: {', '.join(record(each))}")
    except MebridgeError as error:
        sys.exit(f"Error: {error}")
