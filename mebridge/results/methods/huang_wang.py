"""A Huang and Wang fit, which says that its intercept is not to be trusted."""

import warnings

from mebridge._exceptions import MebridgeWarning
from mebridge.results.fit import Fit

_CAVEAT = "not to be trusted; unlike the slopes, it is corrected only if the error is symmetric"


class HuangWangFit(Fit):
    def _check_it_predicts(self) -> None:
        message = f"Predictions use the intercept, which is {_CAVEAT}."
        warnings.warn(message, MebridgeWarning, stacklevel=3)

    def _details(self) -> list[tuple[str, str]]:
        return [("Intercept", _CAVEAT)]


FIT_CLASS = HuangWangFit
