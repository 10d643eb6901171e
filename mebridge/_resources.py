"""Where the bundled R code and fixtures are: inside an installed wheel, or beside a checkout."""

from pathlib import Path

_PACKAGE = Path(__file__).resolve().parent
_ROOT = _PACKAGE / "_bundled" if (_PACKAGE / "_bundled").is_dir() else _PACKAGE.parent

R_REFERENCE = _ROOT / "r_reference"
R_FILES = tuple(sorted((R_REFERENCE / "R").glob("*.R")))
FIXTURES = _ROOT / "fixtures"
