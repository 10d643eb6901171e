"""The work of ``mebridge simulate``: flags become scenarios, and their results become text."""

import json
import math
import re
from collections.abc import Mapping, Sequence
from itertools import product
from typing import Any

import click
import pandas as pd

from mebridge._exceptions import MebridgeError
from mebridge.cli._method_flags import literal, option_value, split
from mebridge.cli._scheduler import workers
from mebridge.cli._warnings import shown_warnings
from mebridge.io.csv_writer import to_csv
from mebridge.studies.scenarios.scenario import Scenario
from mebridge.studies.scenarios.simulation import Simulation, simulate

_MOST_SCENARIOS = 1000
# A colon with no name and = after it belongs to a value.
_BEFORE_OPTION = re.compile(r":(?=\s*[\w-]+\s*=)")


def run_simulate(
    fields: Mapping[str, Sequence[str]],
    *,
    methods: Sequence[str],
    n_jobs: int,
    scheduler: str | None,
    form: str,
    **settings: Any,
) -> int:
    values = {name: _values(name, texts) for name, texts in fields.items()}
    varied = [name for name, several in values.items() if len(several) > 1]
    scenarios = _scenarios(values, varied, {"methods": _methods(methods)} if methods else {})
    with workers(scheduler, n_jobs) as jobs, shown_warnings():
        result = simulate(scenarios, n_jobs=jobs, **settings)
    if form == "table":
        click.echo(result)
    else:
        table = _flat_table(result, scenarios, varied)
        click.echo(to_csv(table).rstrip("\n") if form == "csv" else _json(result, scenarios, table))
        for line in result._notes():
            click.echo(line, err=True)
    return 1 if (result.table["failed"] == result.replications).any() else 0


def _values(name: str, texts: Sequence[str]) -> list[Any]:
    values = [literal(part) for text in texts for part in split(text)]
    if name in ("n", "substudy", "replicates"):  # So that 1e3 is labelled 1000.
        values = [int(v) if isinstance(v, float) and v.is_integer() else v for v in values]
    if len(set(values)) < len(values):
        raise MebridgeError(
            f"--{name.replace('_', '-')} lists a value twice. Give each once, and use commas only "
            "between values."
        )
    return values


def _scenarios(
    values: Mapping[str, Sequence[Any]], varied: Sequence[str], shared: Mapping[str, Any]
) -> list[Scenario]:
    if (count := math.prod(map(len, values.values()))) > _MOST_SCENARIOS:
        raise MebridgeError(
            f"These values make {count:,} scenarios, and the most is {_MOST_SCENARIOS:,}. "
            "Give fewer."
        )
    scenarios = []
    for combination in product(*values.values()):
        chosen = dict(zip(values, combination, strict=True))
        label = " ".join(f"{name}={chosen[name]}" for name in varied)
        try:
            scenarios.append(Scenario(**chosen, **shared, name=label or "1"))
        except MebridgeError as refusal:
            raise MebridgeError(f"With {label}: {refusal}" if label else str(refusal)) from None
    return scenarios


def _methods(texts: Sequence[str]) -> dict[str, dict[str, Any]]:
    """Each text is ``[LABEL=]NAME[:OPTION=VALUE]...``. With no label, it is its own."""
    methods = {}
    for text in texts:
        head, *settings = _BEFORE_OPTION.split(text)
        label, _, name = (part.strip() for part in head.rpartition("="))
        if ":" in name or "," in name:
            raise MebridgeError(
                f"Cannot read --method {text!r}. Give one method to each --method, as in "
                "simex or simex:simulations=50."
            )
        options = {"method": name.lower().replace("-", "_")}
        for setting in settings:
            option, _, value = (part.strip() for part in setting.partition("="))
            if (option := option.replace("-", "_")) in options:
                raise MebridgeError(f"--method {text!r} gives {option} twice. Keep one.")
            options[option] = option_value(options["method"], option, value)
        if (label := label or text) in methods:
            raise MebridgeError(f"Two methods are called {label!r}. Give each its own LABEL=.")
        methods[label] = options
    return methods


def _flat_table(
    result: Simulation, scenarios: Sequence[Scenario], varied: Sequence[str]
) -> pd.DataFrame:
    """A field that varies gets a column, so that nobody need parse the scenarios' labels."""
    table = result.table.reset_index()
    for place, name in enumerate(varied, 1):
        by_label = {each.name: getattr(each, name) for each in scenarios}
        table.insert(place, name, table["scenario"].map(by_label))
    return table


def _json(result: Simulation, scenarios: Sequence[Scenario], table: pd.DataFrame) -> str:
    is_finite = table.notna() & ~table.isin([math.inf, -math.inf])
    content = {
        "replications": result.replications,
        "seed": result.seed,
        "scenarios": [vars(each) for each in scenarios],
        "table": table.astype(object).where(is_finite, None).to_dict("records"),
        "notes": result._notes(),
        "warnings": result.warnings,
    }
    return json.dumps(content, indent=2, allow_nan=False)
