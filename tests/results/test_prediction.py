"""Predictions from new data that hold both a variable and its replicates."""

import warnings

import numpy as np
import pytest

import mebridge as mb

MEASURES = ["dust1", "dust2", "dust3"]


@pytest.mark.parametrize("kind", ["classical", "multiplicative"])
def test_a_column_that_disagrees_with_its_replicates_is_not_ignored_silently(kind):
    data = mb.load_example("exposure")
    fit = mb.naive("y ~ dust + z", data, mb.Replicates("dust", MEASURES, kind=kind))
    with pytest.warns(mb.MebridgeWarning, match="own column 'dust'.*drop 'dust1'") as caught:
        np.testing.assert_array_equal(fit.predict(data.assign(dust=2.0)), fit.predict(data))
    assert [each.filename for each in caught] == [__file__]

    measures = data[MEASURES]
    mean = measures.mean(axis=1) if kind == "classical" else np.exp(np.log(measures).mean(axis=1))
    with warnings.catch_warnings():
        warnings.simplefilter("error")
        fit.predict(data.assign(dust=mean.astype("float32").where(data.index > 3)))
