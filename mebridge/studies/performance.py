"""How one method did on one term, over simulated studies."""

import math

import numpy as np
import pandas as pd

# An estimate is wild this many robust SDs from the median. Few fits give too rough a robust SD.
_WILD_DISTANCE, _FEWEST_TO_JUDGE, _MAD_TO_SD = 5, 20, 1.4826


def performance(fits: pd.DataFrame) -> dict[str, float]:
    done, truth = fits[fits["failure"].isna()], fits["truth"].iloc[0]
    errors, root_count = done["estimate"] - truth, math.sqrt(len(done)) or math.nan
    rmse = np.sqrt((errors**2).mean())
    coverage = ((done["conf.low"] <= truth) & (truth <= done["conf.high"])).mean()
    power = ((done["conf.low"] > 0) | (done["conf.high"] < 0)).mean()
    # Users may index columns by position, so new ones go last.
    return {
        "truth": truth,
        "bias": errors.mean(),
        "bias_mcse": errors.std() / root_count,
        "median_bias": errors.median() if len(done) else math.nan,
        "sd": errors.std(),
        "rmse": rmse,
        "rmse_mcse": (errors**2).std() / (2 * rmse * root_count),
        "mean_se": done["std.error"].mean(),
        "coverage": coverage,
        "coverage_mcse": np.sqrt(coverage * (1 - coverage)) / root_count,
        "power": power,
        "warned": int(done["warned"].sum()),
        "failed": len(fits) - len(done),
        "power_mcse": np.sqrt(power * (1 - power)) / root_count,
        "median_width": (done["conf.high"] - done["conf.low"]).median() if len(done) else math.nan,
        "wild": int(is_wild(errors).sum()),
    }


def is_wild(errors: pd.Series) -> pd.Series:
    if len(errors) < _FEWEST_TO_JUDGE:
        return pd.Series(False, errors.index)
    distances = (errors - errors.median()).abs()
    return distances > _WILD_DISTANCE * _MAD_TO_SD * distances.median()
