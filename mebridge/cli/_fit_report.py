"""The result of ``mebridge fit`` as a table, JSON, CSV or a picture."""

import json
import math
from collections.abc import Mapping, Sequence
from dataclasses import asdict, dataclass
from pathlib import Path
from typing import Any

import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.audit.agreement import Agreement
from mebridge.cli._method_flags import literal
from mebridge.io.atomic import atomic_write
from mebridge.io.csv_writer import to_csv
from mebridge.results.curve import Curve
from mebridge.results.fit import Fit
from mebridge.results.sensitivity import Sensitivity

_PLOT_FORMATS = ("png", "pdf", "svg")
_RATIOS = ["estimate", "conf.low", "conf.high"]


@dataclass(frozen=True)
class Report:
    """``agreements`` has one for each fit, or none. ``notes`` are warnings about the files."""

    result: Fit | Sensitivity
    agreements: Sequence[Agreement]
    notes: Sequence[str]
    alpha: float
    exponentiate: bool
    contrasts: Sequence[str] = ()
    curve: Curve | None = None

    def as_table(self) -> str:
        if isinstance(self.result, Fit):
            parts = [str(self.result.summary(self.alpha))]
            keys = ["term"]
        else:
            parts, keys = [str(self.result)], [self.result.grid._measure, "term"]
        if self.exponentiate or isinstance(self.result, Sensitivity):
            table = self._tidy().set_index(keys)[[*_RATIOS, "p.value"]]
            what = "exp(estimate)" if self.exponentiate else "Estimates"
            heading = f"{what} with {100 * (1 - self.alpha):g}% intervals"
            parts.append(f"{heading}\n{_as_text(table)}")
        scale = ", as exp(estimate)" if self.exponentiate else ""
        if self.contrasts:
            table = self._contrasts().set_index("term")[[*_RATIOS, "p.value"]]
            parts.append(f"Contrasts{scale}\n{_as_text(table)}")
        if self.curve:
            table = self.curve._overview(exponentiate=self.exponentiate, alpha=self.alpha)
            table = table.drop(columns=["std.error", "naive.std.error"])
            parts.append(f"{self.curve._heading}{scale}\n{_as_text(table, index=False)}")
        return "\n\n".join([*parts, *self._verdicts()]) + "\n"

    def as_csv(self) -> str:
        if self.curve:
            return to_csv(self.curve.tidy(exponentiate=self.exponentiate, alpha=self.alpha))
        return to_csv(pd.concat([self._tidy(), *([self._contrasts()] if self.contrasts else [])]))

    def as_json(self) -> str:
        if isinstance(self.result, Fit):
            fields = self._fields(self.result, 0)
        else:
            grid = self.result.grid
            fits = enumerate(self.result.fits.items())
            fields = {
                "grid": {"variable": grid.variable, grid._measure: grid._values},
                "fits": [{grid._measure: size, **self._fields(f, i)} for i, (size, f) in fits],
                "infeasible": [
                    {grid._measure: size, "reason": reason}
                    for size, reason in self.result.infeasible.items()
                ],
            }
        if self.contrasts:
            fields["contrasts"] = self._contrasts().to_dict("records")
        if curve := self.curve:
            values = curve.tidy(exponentiate=self.exponentiate, alpha=self.alpha).to_dict("records")
            about = {"variable": curve.variable, "reference": curve.reference, "at": curve.at}
            fields["curve"] = about | {"values": values}
        fields["warnings"] = [*self.notes, *self.result.warnings]
        return json.dumps(_finite(fields), indent=2, allow_nan=False) + "\n"

    def remarks(self) -> list[str]:
        """What a person must still see when the result goes to a program or a file."""
        fit = self.result if isinstance(self.result, Fit) else self.result._first
        lines = [f"Warning: {text}" for text in self.result.warnings]
        if fit._study.event:
            lines.append(f"The event is {fit._study.event!r}.")
        if dropped := len(fit._study.table) - fit.nobs:
            lines.append(f"Rows: {fit.nobs:,} used, {dropped:,} dropped.")
        if fit.analysis._spec.is_random(fit.analysis):
            lines.append(f"Seed: {fit.analysis.seed}")
        return [*lines, *self._verdicts()]

    def _tidy(self) -> pd.DataFrame:
        return self.result.tidy(exponentiate=self.exponentiate, alpha=self.alpha)

    def _contrasts(self) -> pd.DataFrame:
        assert isinstance(self.result, Fit)
        options: dict[str, Any] = {"exponentiate": self.exponentiate, "alpha": self.alpha}
        return pd.concat([self.result.contrast(text, **options) for text in self.contrasts])

    def _verdicts(self) -> list[str]:
        if isinstance(self.result, Fit) or not self.agreements:
            return [str(agreement) for agreement in self.agreements]
        sizes = (f"{self.result.grid._measure} {size:g}" for size in self.result.fits)
        return [f"At {size}: {each}" for size, each in zip(sizes, self.agreements, strict=True)]

    def _fields(self, fit: Fit, position: int) -> dict[str, Any]:
        analysis = fit.analysis.to_dict()
        for error in analysis["error"]:
            error.pop("data", None)  # People's records do not belong in a result.
        fields = {
            **self._estimates(fit),
            "nobs": fit.nobs,
            "dropped": len(fit._study.table) - fit.nobs,
            "event": fit._study.event,
            "alpha": self.alpha,
            "naive": self._estimates(fit.naive),
            "analysis": analysis,
            "provenance": asdict(fit.provenance),
            "warnings": list(fit.warnings),
        }
        if self.agreements:
            agreement = self.agreements[position]
            fields["agreement"] = {
                "passed": agreement.passed,
                "first_divergence": agreement.first_divergence,
                "largest_difference": agreement.largest_difference(),
                "not_compared": agreement.not_compared,
                "r": {**self._estimates(agreement.b), "provenance": asdict(agreement.b.provenance)},
            }
        return fields

    def _estimates(self, fit: Fit) -> dict[str, Any]:
        limits = fit.conf_int(self.alpha)
        fields = {
            "params": fit.params.to_dict(),
            "bse": fit.bse.to_dict(),
            "pvalues": fit.pvalues.to_dict(),
            "conf_int": dict(zip(limits.index, limits.to_numpy().tolist(), strict=True)),
            "df": fit.df.to_dict(),
            "cov_params": fit.cov_params().to_dict(),
        }
        if self.exponentiate:
            ratios = fit.tidy(exponentiate=True, alpha=self.alpha).set_index("term")[_RATIOS]
            fields["exponentiated"] = ratios.to_dict("index")
        return fields


def _as_text(table: pd.DataFrame, index: bool = True) -> str:
    return table.to_string(float_format="{:#.5g}".format, na_rep="", index=index)


def curve_asked_for(fit: Fit, text: str) -> Curve:
    """From ``W`` or ``W=REFERENCE``."""
    name, _, reference = (part.strip() for part in text.partition("="))
    is_level = name in fit._study.table.levels
    return fit.curve(name, (reference if is_level else literal(reference)) if reference else None)


def plot_format(path: str) -> str:
    if (ending := Path(path).suffix[1:].lower()) not in _PLOT_FORMATS:
        raise MebridgeError(f"--plot needs a name that ends in .png, .pdf or .svg, not {path!r}.")
    return ending


def save_plot(result: Fit | Sensitivity | Curve, path: str, alpha: float) -> None:
    figure = result.plot() if isinstance(result, Fit) else result.plot(alpha=alpha)
    with atomic_write(path) as file:
        figure.savefig(file, format=plot_format(path), dpi=150)


def _finite(value: Any) -> Any:
    """JSON has neither NaN nor infinity."""
    if isinstance(value, Mapping):
        return {key: _finite(each) for key, each in value.items()}
    if isinstance(value, list | tuple):
        return [_finite(each) for each in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value
