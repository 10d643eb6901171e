"""Which code this is. The version alone does not say, since it stays the same between commits."""

import hashlib
from pathlib import Path

from mebridge._version import __version__


def source_digest(package: Path) -> str:
    """The same for a wheel and its checkout, whatever their line endings."""
    modules = {path.relative_to(package).with_suffix("").parts for path in package.rglob("*.py")}
    digest = hashlib.sha256()
    for parts in sorted(modules):
        # An editor's copies and locks cannot be imported.
        if parts[0] != "_bundled" and all(part.isidentifier() for part in parts):
            lines = package.joinpath(*parts).with_suffix(".py").read_bytes().splitlines()
            digest.update(f"{'/'.join(parts)} {len(lines)}\n".encode() + b"\n".join(lines) + b"\n")
    return digest.hexdigest()[:16]


# Taken at import, since a session goes on running the code that it loaded after the files change.
CODE = f"mebridge {__version__} (source {source_digest(Path(__file__).parent)})"
