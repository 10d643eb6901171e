"""Give each variable the kind of error that ``--kind`` asks for, and no other variable."""

import shlex
from collections.abc import Iterator, Mapping, Sequence
from typing import Any

from mebridge._exceptions import MebridgeError, quoted, suggestion
from mebridge.cli._error_flags import Entry, takes, variables_of
from mebridge.cli._method_flags import split
from mebridge.spec.errors.kinds import BERKSON, CLASSICAL, KINDS, MULTIPLICATIVE
from mebridge.spec.errors.serialise import error_from_dict, error_to_dict
from mebridge.spec.options import one_of

_TAKEN_BY = "--sd, --variance, --reliability, --cov or --replicates"


class KindFlags:
    """A named kind beats a bare one, and either beats the description's own.

    ``typed`` says that the descriptions come from flags, so that their kinds were typed too.
    ``conflicts`` has a warning for each typed kind that loses to another.
    """

    def __init__(
        self, texts: Sequence[str], entries: Sequence[Mapping[str, Any]], *, typed: bool
    ) -> None:
        self.entries = entries
        self.described = {name: entry for entry in entries for name in variables_of(entry)}
        # By variable, with None for the bare flag.
        self.kinds: dict[str | None, Any] = {}
        self.conflicts: list[str] = []
        for text in texts:
            names, equals, kind = (part.strip() for part in text.rpartition("="))
            if not entries:
                raise MebridgeError(f"--kind {text} needs a description of the error: {_TAKEN_BY}.")
            one_of("kind", kind, KINDS)
            for name in self._named(names, text) if equals else [None]:
                self._note_conflict(name, self.kinds.get(name), kind)
                self.kinds[name] = kind
        for name, entry in self.described.items() if typed else ():
            self._note_conflict(name, entry.get("kind"), self._stated(name))

    def applied(self) -> list[Entry]:
        return [part for entry in self.entries for part in self._with_kinds(dict(entry))]

    def dropped_from(self, stored: Any) -> Iterator[str]:
        """Warnings for the kinds of an analysis file that its replacement turns classical."""
        for entry in stored if isinstance(stored, list) else [stored]:
            kind = entry.get("kind") if isinstance(entry, Mapping) else None
            for name in variables_of(entry) if kind in (MULTIPLICATIVE, BERKSON) else ():
                new = self.described.get(name)
                if new is None or "kind" in new or self._stated(name):
                    continue
                can_keep = takes(new, "kind") and not (
                    kind == BERKSON and ("reliability" in new or "columns" in new)
                )
                yield (
                    f"The analysis file gives {name!r} {kind} error, but the flags replace its "
                    "descriptions, so that kind is dropped and the error is taken as classical. "
                    f"To keep it, {'' if can_keep else 'give the size with --sd and '}add --kind "
                    f"{shlex.quote(f'{name}={kind}')}. If classical is meant, --kind "
                    f"{shlex.quote(f'{name}={CLASSICAL}')} silences this warning."
                )

    def _note_conflict(self, name: str | None, loser: Any, winner: Any) -> None:
        if loser and winner and loser != winner:
            self.conflicts.append(
                f"{'--kind' if name is None else f'The kind of {name!r}'} is given twice, as "
                f"{loser} and as {winner}, and {winner} is used. Keep one, or give each variable "
                "its own with --kind NAME=KIND."
            )

    def _stated(self, name: str) -> Any:
        return self.kinds.get(name, self.kinds.get(None))

    def _named(self, names: str, text: str) -> Sequence[str | None]:
        listed = [names] if names in self.described else split(names) or [names]
        for name in listed:
            if name not in self.described:
                raise MebridgeError(
                    f"--kind {text} names {name!r}, whose error is not described. "
                    f"{suggestion(name, self.described)}"
                )
        return listed

    def _with_kinds(self, entry: Entry) -> list[Entry]:
        stated = {name: kind for name in variables_of(entry) if (kind := self._stated(name))}
        if not stated:
            return [entry]
        if not takes(entry, "kind"):
            for name in (name for name, kind in stated.items() if kind != CLASSICAL):
                raise MebridgeError(
                    f"The kind {stated[name]} does not suit the description of {name!r}. It goes "
                    f"with {_TAKEN_BY}; for one variable only, write --kind NAME=VALUE."
                )
            return [entry]
        kinds = [stated.get(name, entry.get("kind", CLASSICAL)) for name in variables_of(entry)]
        if all(kind == kinds[0] for kind in kinds):
            return [entry | {"kind": kinds[0]}]
        return _by_kind(entry, kinds)


def _by_kind(entry: Entry, kinds: list[Any]) -> list[Entry]:
    """A description has one kind, so one of several variables is split, if that loses nothing."""
    if entry["type"] != "known":
        raise MebridgeError(f"A {entry['type']} description takes one variable. Give one for each.")
    checked = error_to_dict(error_from_dict(entry | {"kind": CLASSICAL}))
    names = checked["variable"]
    (measure,) = checked.keys() - {"type", "variable", "kind", "unit"}
    shared = {key: checked[key] for key in checked.keys() & {"unit"}}
    sizes = checked[measure]
    if measure != "cov":
        return [
            {"type": "known", "variable": name, measure: size, "kind": kind} | shared
            for name, size, kind in zip(names, sizes, kinds, strict=True)
        ]
    parts = []
    for kind in dict.fromkeys(kinds):
        own = [j for j, each in enumerate(kinds) if each == kind]
        for j, k in ((j, k) for j in own for k in range(len(names)) if k not in own):
            if sizes[j][k] != 0:
                raise MebridgeError(
                    f"The errors in {quoted([names[j], names[k]])} have a covariance, so they must "
                    f"be of one kind, not {kind} and {kinds[k]}. Give both the same --kind, or if "
                    "they are independent, set their covariance to 0."
                )
        block = [[sizes[j][k] for k in own] for j in own]
        parts.append(
            {"type": "known", "variable": [names[j] for j in own], "cov": block, "kind": kind}
            | shared
        )
    return parts
