"""Keep a study's finished fits in an SQLite file, so that an interrupted run loses none.

Each block of fits is one transaction. The file holds only numbers and text. The code
that made the fits is recorded for each row and method, since a run checks only those that it uses.
"""

import json
import os
import sqlite3
from collections.abc import Iterator, Mapping, Sequence
from contextlib import closing, contextmanager

from mebridge._exceptions import MebridgeError
from mebridge._source import CODE
from mebridge._version import __version__
from mebridge.io.atomic import check_writable
from mebridge.studies.setting import Key, Method, Record, Setting

FORMAT = 1
_APPLICATION = int.from_bytes(b"mebr")
_TABLES = (
    "CREATE TABLE identity (name TEXT PRIMARY KEY, value TEXT NOT NULL)",
    "CREATE TABLE fits (row INTEGER, method TEXT, replication INTEGER, estimates TEXT, "
    "failure TEXT, warned INTEGER, seconds REAL, PRIMARY KEY (row, method, replication))",
)
_REMEDY = "Give another file, or delete this one to start afresh."

# A run's methods, by row and label.
_Methods = Mapping[tuple[int, str], Method]


class Checkpoint:
    """An existing file is not written to until ``claim``, so that a refusal leaves it as it is."""

    def __init__(
        self, database: sqlite3.Connection, name: str, study: str, seed: int, design: list[str]
    ) -> None:
        self._database, self._name = database, name
        self._run, self._design = {"study": study, "seed": str(seed)}, design

    def check_methods(self, methods: _Methods) -> None:
        """Refuse the file if it has other options under one of these labels."""
        with self._transaction():
            self._identity(methods)

    def to_spot_check(self, methods: _Methods, records: Mapping[Key, Record]) -> list[Key]:
        """A stored fit for each of these methods whose fits may come from other code."""
        with self._transaction():
            stored = self._stored()
        doubtful = {
            part
            for part, method in methods.items()
            if stored.get(_code_entry(*part)) != CODE or method.runs_user_code
        }
        sample: dict[tuple[int, str], Key] = {}
        # The first that succeeded, since a failure has no numbers to compare.
        for key in sorted(records, key=lambda key: (records[key].failure is not None, key)):
            if key[:2] in doubtful:
                sample.setdefault(key[:2], key)
        return list(sample.values())

    def spot_check(self, stored: Mapping[Key, Record], refitted: Mapping[Key, Record]) -> str:
        """Refuse the file unless the fits agree. Returns what the user should be told."""
        for key, record in stored.items():
            if not record.agrees_with(refitted[key]):
                raise MebridgeError(
                    f"The checkpoint {self._name} has other results than this mebridge gives: "
                    f"replication {key.replication} of {key.method} in row {key.row} was refitted, "
                    f"and differs. Resume with the code and options that made it, or start afresh "
                    "with another file."
                )
        return (
            f"The checkpoint {self._name} may have been made by other code, so it was "
            f"spot-checked: one stored fit for each row and method ({len(stored):,} in all) was "
            "refitted, and agrees. The others are reused unchecked. To refit them all, give "
            "another file."
        )

    def claim(self, methods: _Methods) -> None:
        """Record this run, and that the stored fits of these methods are what this code gives."""
        with self._transaction():
            facts = self._identity(methods) | {_code_entry(*part): CODE for part in methods}
            changed = sorted(facts.items() - self._stored().items())
            self._database.executemany("INSERT OR REPLACE INTO identity VALUES (?,?)", changed)

    def load(self, settings: Sequence[Setting]) -> dict[Key, Record]:
        records = {}
        with self._transaction():
            rows = self._database.execute("SELECT * FROM fits").fetchall()
            unwanted = range(len(settings) + 1, len(self._stored_design()) + 1)
        try:
            for row, method, replication, text, failure, warned, seconds in rows:
                if row in unwanted:
                    continue
                values = [[float(each) for each in term] for term in json.loads(text)]
                terms = len(settings[row - 1].truth) if failure is None else 0
                if [len(term) for term in values] != [4] * terms:
                    raise ValueError
                record = Record(values, failure, bool(warned), float(seconds))
                records[Key(row, method, replication)] = record
        except (ValueError, TypeError, IndexError):
            raise self._damaged() from None
        return records

    def save(self, records: Mapping[Key, Record]) -> None:
        rows = [(*key, json.dumps(record.values), *record[1:]) for key, record in records.items()]
        with self._transaction():
            self._database.executemany("INSERT OR IGNORE INTO fits VALUES (?,?,?,?,?,?,?)", rows)

    def _identity(self, methods: _Methods) -> dict[str, str]:
        """What the file should say of this run. Refuses a file that says otherwise."""
        stored, design = self._stored(), self._stored_design()
        for name, value in self._run.items():
            self._require(name, stored.get(name, value), value)
        # Either run may have more rows than the other, since a row's seeds depend on no other row.
        for row, (theirs, ours) in enumerate(zip(design, self._design, strict=False), 1):
            if theirs != ours:
                raise MebridgeError(
                    f"The checkpoint {self._name} belongs to another run: its design differs in "
                    f"row {row}. Scenarios can be added only at the end of the list. {_REMEDY}"
                )
        facts = self._run | {
            "design": json.dumps(max(design, self._design, key=len)),
            "mebridge version": stored.get("mebridge version", __version__),
        }
        for (row, label), method in methods.items():
            name = f"method {label} in row {row}"
            facts[name] = method.definition
            # Files that record no code have options by repr. The spot check covers what that hides.
            by_repr = json.dumps(method.options, sort_keys=True, default=repr)
            if _code_entry(row, label) in stored or stored.get(name) != by_repr:
                self._require(name, stored.get(name, facts[name]), facts[name])
        return facts

    def _require(self, name: str, stored: str, value: str) -> None:
        if stored != value:
            detail = f"is {stored}, not {value}" if len(stored) + len(value) < 160 else "differs"
            raise MebridgeError(
                f"The checkpoint {self._name} belongs to another run: its {name} {detail}. "
                f"{_REMEDY}"
            )

    def _stored(self) -> dict[str, str]:
        return dict(self._database.execute("SELECT name, value FROM identity"))

    def _stored_design(self) -> list[str]:
        try:
            return list(json.loads(self._stored().get("design", "[]")))
        except (ValueError, TypeError):
            raise self._damaged() from None

    def _damaged(self) -> MebridgeError:
        return MebridgeError(f"The checkpoint {self._name} is damaged. {_REMEDY}")

    def _open(self) -> None:
        with self._transaction():
            application, version, tables = (
                self._database.execute(query).fetchone()[0]
                for query in (
                    "PRAGMA application_id",
                    "PRAGMA user_version",
                    "SELECT count(*) FROM sqlite_master",
                )
            )
            if not (application or tables):
                marks = f"PRAGMA application_id = {_APPLICATION}", f"PRAGMA user_version = {FORMAT}"
                for statement in (*marks, *_TABLES):
                    self._database.execute(statement)
            elif application != _APPLICATION:
                raise MebridgeError(f"{self._name} is not a checkpoint. Give another file.")
            elif version != FORMAT:
                raise MebridgeError(
                    f"The checkpoint {self._name} has format {version}, and this mebridge reads "
                    f"format {FORMAT}. {_REMEDY}"
                )
            facts = self._identity({})
            if not self._stored():
                self._database.executemany("INSERT INTO identity VALUES (?,?)", facts.items())

    @contextmanager
    def _transaction(self) -> Iterator[None]:
        try:
            with self._database:
                self._database.execute("BEGIN IMMEDIATE")
                yield
        except sqlite3.Error as error:
            raise MebridgeError(
                f"Cannot use {self._name} as a checkpoint: {error}. Give another file."
            ) from None


def _code_entry(row: int, label: str) -> str:
    return f"code of method {label} in row {row}"


@contextmanager
def open_checkpoint(
    path: str | os.PathLike[str] | None, study: str, seed: int, settings: Sequence[Setting]
) -> Iterator[Checkpoint]:
    """With no path, nothing outlives the run."""
    if not isinstance(path, str | os.PathLike | None):
        raise MebridgeError(f"checkpoint must be a file's path, not {path!r}.")
    target = ":memory:" if path is None else check_writable(path)
    # SQLite would take a file of one byte for an empty database, and overwrite it.
    if path is not None and os.path.exists(target) and os.path.getsize(target) == 1:
        raise MebridgeError(f"{os.fspath(path)!r} is not a checkpoint. Give another file.")
    with closing(sqlite3.connect(target, timeout=60, isolation_level=None)) as database:
        design = [setting.definition for setting in settings]
        checkpoint = Checkpoint(database, repr(os.fspath(path or target)), study, seed, design)
        checkpoint._open()
        yield checkpoint
