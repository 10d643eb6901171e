"""The bootstrap of a linear model in a calibrated W, with all resamples solved together.

Replacing W by a + bW only rescales its coefficient and moves the intercept. So each resample needs
one least-squares fit in the original columns, weighted by how often it drew each row.
"""

import numpy as np

from mebridge._typing import Floats
from mebridge.native.shared.bootstrap import Resamples
from mebridge.numerics.glm.fit import GlmFit
from mebridge.numerics.resample_counts import LARGEST_TABLE, resample_counts
from mebridge.numerics.rrandom import derived_seeds
from mebridge.spec.prepared import Study

_NUMBERS_AT_ONCE = 2**18
_MOST_TERMS = 20
# A resample that keeps less than this share of the data's variation in some direction may be
# refused, and only the general bootstrap can say so.
_LEAST_SHARE = 1e-4


def linear_resamples(study: Study, naive: GlmFit, inverse: bool) -> Resamples[Floats] | None:
    """What ``bootstrap`` would give, from the same draws; or None where it must run itself."""
    analysis, sample, terms = study.analysis, study.sample, list(study.design.names)
    (error,), (variable,) = analysis.errors, analysis._error_prone
    assert analysis.seed is not None
    table = sample.table_of(error)
    sizes = len(sample), len(table)
    if not analysis.family.is_linear or sample.cluster is not None:
        return None
    if max(sizes) > LARGEST_TABLE or len(terms) > _MOST_TERMS or "Intercept" not in terms:
        return None
    if (column := _only_column(study, variable)) is None:
        return None
    pairs = np.column_stack([table.values[error._truth], table.values[variable]])
    seeds, blocks = derived_seeds(analysis.seed, analysis.options["bootstrap"]), []
    step = max(1, _NUMBERS_AT_ONCE // sum(sizes))
    for start in range(0, len(seeds), step):
        row_counts, pair_counts = resample_counts(seeds[start : start + step], sizes)
        estimates, lines = _refits(naive, row_counts), _lines(pairs, pair_counts, inverse)
        if estimates is None or lines is None:
            return None
        estimates[:, column] /= lines[1]
        estimates[:, terms.index("Intercept")] -= lines[0] * estimates[:, column]
        blocks.append(estimates)
    return Resamples(dict(enumerate(np.concatenate(blocks), 1)), [])


def _only_column(study: Study, variable: str) -> int | None:
    """W's column, if W enters the model as itself and in no other way."""
    blanked = study.sample.table.with_columns({variable: np.full(len(study.sample), np.nan)})
    users = np.flatnonzero(np.isnan(study.design.matrix(blanked)).any(axis=0))
    is_plain = (study.sample.matrix[:, users[0]] == study.sample.values[variable]).all()
    return int(users[0]) if len(users) == 1 and is_plain else None


def _refits(naive: GlmFit, counts: Floats) -> Floats | None:
    q, response = naive.basis.q, naive.response
    weighted, size = q * response.weights[:, None], q.shape[1]
    products = np.stack([counts @ (weighted * q[:, [j]]) for j in range(size)], axis=1)
    spread = np.linalg.eigvalsh(products)
    if not (spread[:, 0] > _LEAST_SHARE * spread[:, -1]).all():
        return None
    scores = counts @ (weighted * (response.y - naive.eta)[:, None])
    changes = np.linalg.solve(products, scores[..., None])[..., 0]
    return naive.coefficients + changes @ naive.basis.r_inverse.T


def _lines(pairs: Floats, counts: Floats, inverse: bool) -> tuple[Floats, Floats] | None:
    """Each resample's a and b, from the calibration's columns X and W."""
    centre, sd = pairs.mean(axis=0), pairs.std(axis=0)
    x, w = ((pairs - centre) / sd).T
    mean_x, mean_w, xx, ww, xw = np.array([x, w, x * x, w * w, x * w]) @ counts.T / len(pairs)
    xx, ww, xw = xx - mean_x**2, ww - mean_w**2, xw - mean_x * mean_w
    if not np.min([xx, ww, abs(xw)]) > _LEAST_SHARE:
        return None
    slope = (xx / xw if inverse else xw / ww) * sd[0] / sd[1]
    return centre[0] + sd[0] * mean_x - slope * (centre[1] + sd[1] * mean_w), slope
