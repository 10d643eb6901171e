"""Each coefficient with its confidence band, against the size of the error."""

import pandas as pd
from matplotlib.figure import Figure

from mebridge.results.plots import CORRECTED, NAIVE, NEUTRAL, fill_band, panels
from mebridge.spec.errors.kinds import MULTIPLICATIVE
from mebridge.spec.grid import Grid


def band_plot(
    table: pd.DataFrame, grid: Grid, naive: pd.Series, terms: list[str], alpha: float
) -> Figure:
    """``table`` is a sensitivity analysis's tidy table. Its blanks break the curves."""
    measure = grid._measure
    label = measure if measure == "reliability" else f"error {measure}"
    variable = f"log({grid.variable})" if grid.kind == MULTIPLICATIVE else grid.variable
    figure, axes = panels(terms)
    for axis, term in zip(axes, terms, strict=True):
        rows = table[table["term"] == term]
        sizes, low, high = rows[measure], rows["conf.low"], rows["conf.high"]
        axis.plot(sizes, rows["estimate"], "o-", color=CORRECTED, markersize=3, label="corrected")
        band = f"{100 * (1 - alpha):g}% interval"
        # The markers show the limits at a value with no feasible neighbour.
        axis.plot(sizes, low, "_--", color=CORRECTED, linewidth=1, label=band)
        axis.plot(sizes, high, "_--", color=CORRECTED, linewidth=1)
        axis.axhline(0, color=NEUTRAL, linewidth=0.8, linestyle=":")
        if term in naive:
            axis.axhline(naive[term], color=NAIVE, linewidth=1, label="naive")
        if len(refused := sizes[~rows["feasible"]]):
            floor, along_axis = [0.04] * len(refused), axis.get_xaxis_transform()
            axis.plot(refused, floor, "x", color=NEUTRAL, transform=along_axis, label="infeasible")
        fill_band(axis, sizes, low, high, CORRECTED)
        axis.set_xlabel(f"{label} of {variable}", parse_math=False)
    handles, labels = axes[0].get_legend_handles_labels()
    figure.legend(handles, labels, loc="outside lower center", ncols=4, frameon=False)
    return figure
