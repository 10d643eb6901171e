"""``mebridge doctor``."""

import platform

import click

import mebridge
from mebridge._exceptions import MebridgeError


@click.command(short_help="Show what is installed, and how to fix what is not.")
def doctor() -> int:
    """Check that each engine works, and say how to fix one that does not.

    The Python engine needs no R, and the R engine needs no rpy2, so a machine without them is
    sound: the exit status is 0. It is 2 if an engine that is installed does not work.
    """
    from mebridge.audit.qualification import why_no_r
    from mebridge.rbridge import engine, installation
    from mebridge.spec.method import methods

    r, rscript, rpy2 = (
        installation.r_version(),
        installation.rscript(),
        installation.rpy2_versions(),
    )
    _line("mebridge", f"{mebridge.__version__} on Python {platform.python_version()}")
    sound = _try_engine("Python engine", "python")
    version = installation.dotted(r) if r else "of unknown version"
    _line("R", f"{version} at {rscript}" if rscript else "not found")
    for name, text in (rpy2 or {"rpy2": "not installed"}).items():
        _line(name, text)
    if obstacle := why_no_r():
        _line("R engine", f"{obstacle} Until then, `mebridge verify` uses recorded results.")
        return 0 if sound and not rscript else 2
    _line("Route to R", _route(r))
    sound &= _try_engine("R engine", "r:bundled")
    for package in sorted({name for method in methods().values() for name in method.packages}):
        absent = f'not installed; for published evidence, run install.packages("{package}") in R'
        _line(f"R package {package}", engine.package_version(package) or absent)
    return 0 if sound else 2


def _route(r: tuple[int, ...] | None) -> str:
    from mebridge.rbridge import engine, installation, process

    if not (obstacle := engine.PROCESS.why_not_rpy2):
        return "rpy2"
    text = f"Rscript, since {obstacle}. The results are the same."
    if obstacle.startswith(process.BRIDGE_VARIABLE):
        return text
    return f"{text} To use rpy2, {installation.how_to_get_rpy2(r)}."


def _try_engine(label: str, engine: str) -> bool:
    """Fit a small model, and hold it to R's recorded result."""
    from mebridge.api.engines import run_study
    from mebridge.audit.compare import compare
    from mebridge.audit.fixtures import load_fixtures

    try:
        fixture = load_fixtures("naive/logistic")[0]
        compare(
            run_study(fixture.study, engine), fixture.recorded_fits()["bundled"]
        ).raise_if_failed()
    except MebridgeError as error:
        _line(label, f"BROKEN: {error}")
        return False
    _line(label, "works")
    return True


def _line(label: str, text: str) -> None:
    click.echo(f"{label + ':':20} {text}")
