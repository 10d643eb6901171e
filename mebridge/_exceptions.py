"""What mebridge raises, and the wording its messages share."""

from collections.abc import Iterable
from difflib import get_close_matches


class MebridgeError(ValueError):
    """A refusal. The message names the cause and the remedy."""


class REngineError(MebridgeError):
    """R crashed, hung or raised an unexpected error. The next call starts afresh."""


class RUnavailableError(REngineError):
    """R or the requested reference is not installed, or cannot serve the analysis."""


class DisagreementError(MebridgeError, AssertionError):
    """Two fits differ by more than the tolerances allow."""


class MebridgeWarning(UserWarning):
    """Something a reader of the result should know. Also kept in ``fit.warnings``."""


def quoted(names: Iterable[object], most: int = 12) -> str:
    """Names for a message: 'a', 'b', 'c'."""
    shown = [repr(str(name)) for name in names]
    rest = f" and {len(shown) - most} more" if len(shown) > most else ""
    return ", ".join(shown[:most]) + rest


def suggestion(wrong: object, choices: Iterable[str]) -> str:
    """A sentence offering the nearest choice, or else listing them."""
    by_folded = {choice.strip().casefold(): choice for choice in choices}
    near = get_close_matches(str(wrong).strip().casefold(), by_folded, n=1, cutoff=0.6)
    if near:
        return f"Did you mean {by_folded[near[0]]!r}?"
    return f"Choose from {quoted(by_folded.values())}."
