"""``mebridge audit``."""

import os

import click

from mebridge._exceptions import MebridgeError

_INPUT_ENDINGS = (".toml", ".csv", ".tsv", ".xlsx", ".parquet", ".dta", ".sav", ".rds", ".rdata")


@click.command(short_help="Run both engines, and write a bundle with the report.")
@click.argument("analysis_file", metavar="ANALYSIS.toml")
@click.option("-o", "--output", required=True, metavar="FILE", help="The bundle to write.")
@click.option(
    "--report",
    "reports",
    multiple=True,
    metavar="FILE",
    help="Also write the report: .html, .json, or .xml for JUnit. May be repeated.",
)
@click.option("--engine", metavar="r:NAME", help="The R reference; by default the strongest.")
@click.option("--confidential", is_flag=True, help="Store the data's hash, and nothing of a row.")
def audit(
    analysis_file: str,
    output: str,
    reports: tuple[str, ...],
    engine: str | None,
    confidential: bool,
) -> int:
    """Run an analysis in Python and in R, compare the two, and write one file to replay.

    The bundle is written whether or not the engines agree.
    """
    from mebridge.api.engines import run_study
    from mebridge.audit.compare import compare
    from mebridge.audit.public import write_bundle, write_report
    from mebridge.audit.report import report_format
    from mebridge.diagnostics import prepare
    from mebridge.io.analysis_file import load_analysis_file

    check_outputs(analysis_file, output, *reports)
    if os.path.splitext(output)[1].lower() in (".html", ".json", ".xml"):
        raise MebridgeError("-o names the bundle, such as audit.zip. Use --report for a report.")
    for report in reports:
        report_format(report)
    if engine is not None and engine.partition(":")[0] != "r":
        raise MebridgeError(f"--engine names an R reference, such as r:bundled, not {engine!r}.")
    analysis, data, settings = load_analysis_file(analysis_file)
    study = prepare(analysis, data)
    # R goes first: if it is absent, no long Python run is wasted.
    click.echo("Running R, then Python.", err=True)
    in_r = run_study(study, engine or r_engine_of(settings) or "r")
    agreement = compare(run_study(study, "python", settings.get("n_jobs", 1)), in_r)
    for warning in dict.fromkeys([*agreement.a.warnings, *in_r.warnings]):
        click.echo(f"Warning: {warning}", err=True)
    click.echo(agreement)
    click.echo(f"Wrote {write_bundle(agreement, output, confidential=confidential)}", err=True)
    for report in reports:
        click.echo(f"Wrote {write_report(agreement, report, confidential=confidential)}", err=True)
    return 0 if agreement else 1


def r_engine_of(settings: dict[str, object]) -> str | None:
    """The R engine that an analysis file names, if it names one."""
    engine = settings.get("engine")
    if engine is None or engine in ("python", "both"):
        return None
    return str(engine)


def check_outputs(source: str, *outputs: str) -> None:
    """Refuse, before any long work, a path that cannot be written or would replace an input."""
    from mebridge.io.atomic import check_writable

    taken = {os.path.realpath(os.path.expanduser(source))}
    for output in outputs:
        if (target := str(check_writable(output))) in taken:
            raise MebridgeError(f"{output!r} is named twice. Give each output a name of its own.")
        if os.path.splitext(target)[1].lower() in _INPUT_ENDINGS:
            raise MebridgeError(f"{output!r} is named like an input. Give it another ending.")
        taken.add(target)
