"""An R function or script, and one call of it."""

import os
from collections.abc import Sequence
from dataclasses import dataclass
from pathlib import Path

from mebridge._exceptions import MebridgeError
from mebridge._pickling import stored
from mebridge.rbridge.user_code import Source, UserCode, script_paths
from mebridge.testing._values import Tagged, for_r, from_r

_Path = str | os.PathLike[str]


@stored
@dataclass(frozen=True, init=False)
class RFunction:
    """The R side of a comparison. It runs with your permissions, in an R process of its own.

    Parameters
    ----------
    function
        R text whose value is a function: ``"boot_se"``, ``"stats::mad"`` or
        ``"function(x) sd(x, na.rm = TRUE)"``. Without it the script is run whole, with the keyword
        inputs as its variables, and its last value is the result.
    script
        An R file, or several, to run first.
    """

    function: str | None
    scripts: tuple[Path, ...]

    def __init__(
        self, function: str | None = None, *, script: _Path | Sequence[_Path] = ()
    ) -> None:
        scripts = script_paths(script)
        whole_script = function is None and scripts
        if not whole_script and not (isinstance(function, str) and function.strip()):
            raise MebridgeError("RFunction needs an R function as text, or script= with a path.")
        vars(self).update(function=function, scripts=scripts)

    def _code(self) -> UserCode:
        return UserCode(tuple(map(Source.read, self.scripts)), self.function)


@dataclass(frozen=True)
class Call:
    """Everything that decides R's answer."""

    code: UserCode
    inputs: Tagged
    seed: int | None


@dataclass(frozen=True)
class Answer:
    value: Tagged
    versions: dict[str, str]
    warnings: list[str]
    sourced: Sequence[Source] = ()
    live: bool = True


def ask_r(call: Call) -> Answer:
    reply = call.code.run("call_user_function", seed=call.seed or 0, arguments=for_r(call.inputs))
    if reply["drew"] and call.seed is None:
        raise MebridgeError(
            "The R code drew random numbers. Give seed=, and draw from the port's rng argument."
        )
    return Answer(from_r(reply["value"]), reply["versions"], reply["warnings"], reply["sourced"])
