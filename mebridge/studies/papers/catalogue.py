"""The studies that ``reproduce`` knows. Imports nothing numerical, so that --help can list them."""

from importlib import import_module
from typing import TYPE_CHECKING

from mebridge._exceptions import MebridgeError, suggestion

if TYPE_CHECKING:
    from mebridge.studies.papers.table import Table

# Each name's module, and the function there that builds its table.
STUDIES = {
    "guo-1": ("guo", "table_1"),
    "guo-2": ("guo", "table_2"),
    "guo-3": ("guo", "table_3"),
    "freedman-1": ("freedman", "table_1"),
    "freedman-2": ("freedman", "table_2"),
    "freedman-3": ("freedman", "table_3"),
    "freedman-b1": ("freedman", "table_b1"),
    "zucker-1": ("zucker", "table_1"),
    "zucker-2": ("zucker", "table_2"),
    "zucker-3": ("zucker", "table_3"),
    "zucker-d": ("zucker", "misspecified"),
    "yanez": ("yanez", "table"),
}


def load_table(study: str) -> "Table":
    if not isinstance(study, str) or study not in STUDIES:
        raise MebridgeError(f"There is no study {study!r}. {suggestion(study, STUDIES)}")
    module, function = STUDIES[study]
    return getattr(import_module(f"mebridge.studies.papers.{module}"), function)()
