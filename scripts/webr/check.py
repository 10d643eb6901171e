"""Hold the Python engine to a newer R than Debian's: `make webr`, or `make webr MATCH=simex/`.

webR is R compiled to WebAssembly. It has R's base packages only, so a fixture that needs another
is listed as not run.
"""

import base64
import os
import re
import subprocess
import sys
from collections import Counter
from collections.abc import Sequence
from pathlib import Path
from typing import Any
from unittest.mock import patch

import numpy as np
import pytest

from mebridge._exceptions import MebridgeError, REngineError
from mebridge._resources import R_FILES
from mebridge.api.engines import run_study
from mebridge.audit.agreement import Agreement
from mebridge.audit.compare import compare
from mebridge.audit.fixtures import Fixture, load_fixtures
from mebridge.rbridge import engine, serialized
from mebridge.rbridge.process import start_request

HERE = Path(__file__).resolve().parent
ROOT = HERE.parent.parent
STREAM_TESTS = ROOT / "tests/numerics/test_rrandom.py"
NOT_IN_WEBR = ("survival", "MASS", "rjags")


class WebR:
    """Takes the place of an RProcess."""

    def __init__(self, files: Sequence[Path]) -> None:
        command = ["node", str(HERE / "serve.mjs"), str(ROOT / "mebridge/rbridge/R/worker.R")]
        self._node = subprocess.Popen(command, stdin=subprocess.PIPE, stdout=subprocess.PIPE)
        self.versions = {"R": self._exchange(start_request(files))[0]}

    def call(self, function: str, *arguments: Any) -> Any:
        return self._exchange(serialized.request(function, arguments))

    def _exchange(self, request: bytes) -> Any:
        assert self._node.stdin
        assert self._node.stdout
        self._node.stdin.write(base64.b64encode(request) + b"\n")
        self._node.stdin.flush()
        if not (line := self._node.stdout.readline()):
            sys.exit("webR stopped before it answered.")
        reply = serialized.reply(base64.b64decode(line))
        if "error" in reply:
            raise REngineError(reply["error"][0])
        return reply["value"]


def outcome(fixture: Fixture) -> tuple[str, Agreement | str]:
    references = fixture.recorded_references()
    reference = "bundled" if "bundled" in references else references[0]
    try:
        in_r = run_study(fixture.study, f"r:{reference}")
    except MebridgeError as error:
        for package in NOT_IN_WEBR:
            if re.search(rf"package (called .)?{package}\b", str(error)):
                return "not run", f"needs {package}"
        return "FAILED", str(error)
    agreement = compare(run_study(fixture.study, "python"), in_r)
    return "agrees" if agreement else "DISAGREES", agreement


def main(match: str = "") -> int:
    if not (fixtures := load_fixtures(match)):
        sys.exit(f"No fixture's name contains {match!r}.")
    r = WebR(R_FILES)
    counts: Counter[str] = Counter()
    agreed = []
    with patch.object(engine, "PROCESS", r):
        for fixture in fixtures:
            verdict, detail = outcome(fixture)
            if isinstance(detail, Agreement) and detail.passed:
                agreed.append(detail)
                detail = ""
            print(f"{verdict:10} {fixture.name:55} {detail}", flush=True)
            counts[verdict] += 1
        os.environ["MEBRIDGE_REQUIRE_R"] = "1"  # So that no test can skip.
        sys.path.insert(0, str(ROOT))
        with patch("tests.support.SNIPPETS", WebR([ROOT / "tests/snippets.R"])):
            stream = pytest.main(["-q", "--disable-warnings", "-m", "r", str(STREAM_TESTS)])
    tally = ", ".join(f"{verdict}: {count}" for verdict, count in counts.items())
    print(f"R {r.versions['R']} in webR, {len(fixtures)} fixtures. {tally}.")
    for quantity in ("estimates", "standard errors") if agreed else ():
        largest = np.nanmax([each.largest_difference(quantity) for each in agreed])
        print(f"Largest scaled difference in {quantity}, among those that agree: {largest:.1e}.")
    print(f"R's random stream {'DISAGREES' if stream else 'agrees'}.")
    return int(bool(stream or set(counts) - {"agrees", "not run"}))


if __name__ == "__main__":
    sys.exit(main(*sys.argv[1:]))
