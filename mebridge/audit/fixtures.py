"""The shipped analyses of simulated data, and R's recorded results for them (docs/agreement.md)."""

import hashlib
import json
import tomllib
from dataclasses import dataclass
from functools import cached_property
from pathlib import Path
from typing import Any

from mebridge._exceptions import MebridgeError
from mebridge._resources import FIXTURES
from mebridge.api.engines import fit_from
from mebridge.diagnostics import prepare
from mebridge.io.analysis_file import analysis_and_data
from mebridge.results.fit import Fit
from mebridge.results.output import output_from_dict, output_to_dict
from mebridge.spec.prepared import Study

RECORDING_FORMAT = 1


@dataclass(frozen=True, eq=False)
class Fixture:
    """``name`` is the analysis file's stem and the entry's key, as in ``simex/logistic``."""

    name: str
    fields: dict[str, Any]
    root: Path

    @cached_property
    def study(self) -> Study:
        return prepare(*analysis_and_data(self.fields, self.root / "data"))

    @property
    def recording(self) -> Path:
        return self.root / "recorded" / f"{self.name}.json"

    def recorded_references(self) -> list[str]:
        """Read without running or checking anything."""
        return list(self._read()["results"])

    def recorded_fits(self) -> dict[str, Fit]:
        """R's results by reference. Refuses a recording of other inputs."""
        stored = self._read()
        if stored["inputs_sha256"] != self._inputs_sha256():
            raise MebridgeError(
                f"The recording of {self.name} is stale: its analysis or data have changed. "
                "Reinstall mebridge, or in a checkout run `make record`."
            )
        return {
            reference: fit_from(self.study, *output_from_dict(result))
            for reference, result in stored["results"].items()
        }

    def record(self, fits: dict[str, Fit]) -> None:
        results = {name: output_to_dict(fit._output, fit.provenance) for name, fit in fits.items()}
        for result in results.values():
            del result["provenance"]["live"]
            # Large, and never compared: their summaries and Monte Carlo errors are among the steps.
            result["extras"].pop("draws", None)
        stored = {
            "format": RECORDING_FORMAT,
            "inputs_sha256": self._inputs_sha256(),
            "results": results,
        }
        self.recording.parent.mkdir(parents=True, exist_ok=True)
        self.recording.write_text(json.dumps(stored, allow_nan=False) + "\n", encoding="utf-8")

    def _read(self) -> dict[str, Any]:
        try:
            stored = json.loads(self.recording.read_text(encoding="utf-8"))
        except (OSError, ValueError) as error:
            raise MebridgeError(
                f"The recording of {self.name} cannot be read ({error}). "
                "Reinstall mebridge, or in a checkout run `make record`."
            ) from None
        if stored["format"] > RECORDING_FORMAT:
            raise MebridgeError(f"The recording of {self.name} is newer. Upgrade mebridge.")
        return stored

    def _inputs_sha256(self) -> str:
        """Of the entry as written, so that a new option's default leaves recordings valid."""
        tables = [table.sha256() for table in (self.study.table, *self.study.externals)]
        return hashlib.sha256(
            json.dumps([self.fields, tables], sort_keys=True).encode()
        ).hexdigest()


def load_fixtures(match: str = "", root: Path = FIXTURES) -> list[Fixture]:
    """Those whose name contains ``match``. A file's top-level values apply to all its entries."""
    fixtures = []
    for path in sorted((root / "analyses").glob("*.toml")):
        content = tomllib.loads(path.read_text(encoding="utf-8"))
        entries = {key: value for key, value in content.items() if isinstance(value, dict)}
        shared = {key: value for key, value in content.items() if key not in entries}
        fixtures += [Fixture(f"{path.stem}/{k}", shared | v, root) for k, v in entries.items()]
    return [fixture for fixture in fixtures if match in fixture.name]
