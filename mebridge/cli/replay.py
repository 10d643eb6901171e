"""``mebridge replay``."""

import warnings
from typing import Any

import click

from mebridge.cli.audit import check_outputs


@click.command(short_help="Check a bundle, and run its analysis again.")
@click.argument("bundle")
@click.option(
    "--data",
    metavar="FILE",
    help="For a confidential bundle: the table, or an analysis file (.toml) that names the tables.",
)
@click.option("--external", multiple=True, metavar="FILE", help="Its external tables, in order.")
@click.option("--fit", metavar="FIT.rds", help="Or the saved R fit that it checked.")
@click.option("--name", metavar="NAME", help="Which object, if that is a workspace.")
@click.option("--recorded", is_flag=True, help="Use R's stored result even if R is installed.")
@click.option("--run-scripts", is_flag=True, help="Run the bundle's R scripts. Read them first.")
@click.option(
    "--unlimited", is_flag=True, help="Lift the limit on the work that a bundle asks for."
)
@click.option(
    "--report",
    "reports",
    multiple=True,
    metavar="FILE",
    help="Write a fresh report: .html, .json, or .xml for JUnit. May be repeated.",
)
def replay(
    bundle: str,
    data: str | None,
    external: tuple[str, ...],
    fit: str | None,
    name: str | None,
    recorded: bool,
    run_scripts: bool,
    unlimited: bool,
    reports: tuple[str, ...],
) -> int:
    """Check a bundle's hashes, run its analysis again, and compare with what was stored.

    Without R, Python is compared with R's stored result, and the output says so. No code in the
    bundle runs unless you pass --run-scripts.
    """
    from mebridge import MebridgeWarning, from_r
    from mebridge.audit import public
    from mebridge.audit.report import report_format

    check_outputs(bundle, *reports)
    for report in reports:
        report_format(report)
    if external and (data is None or data.lower().endswith(".toml")):
        raise click.UsageError("--external goes with a table given by --data.")
    if (name and not fit) or (fit and external):
        raise click.UsageError("--fit takes --name and --data, and no --external.")
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MebridgeWarning)  # The replay prints its own.
        saved: list[Any] = [from_r(fit, data, name=name, unlimited=unlimited)] if fit else []
    main, *others = saved or (_tables(bundle, data, external) if data else [None])
    result = public.replay(
        bundle,
        data=main,
        external=others,
        use_r=not recorded,
        run_scripts=run_scripts,
        unlimited=unlimited,
    )
    click.echo(result)
    for report in reports:
        written = public.write_report(result._telling, report, confidential=result._confidential)
        click.echo(f"Wrote {written}", err=True)
    return 0 if result else 2 if result._nothing_failed else 1


def _tables(bundle: str, data: str, external: tuple[str, ...]) -> list[Any]:
    from mebridge.audit.archive import read_archive
    from mebridge.audit.bundle import Bundle
    from mebridge.diagnostics import prepare
    from mebridge.io.analysis_file import load_analysis_file, read_for
    from mebridge.io.read_options import ReadOptions
    from mebridge.io.reader import read_table

    if data.lower().endswith(".toml"):
        study = prepare(*load_analysis_file(data)[:2])
        return [table.to_pandas() for table in (study.table, *study.externals)]
    analysis = Bundle.of(read_archive(bundle)).analysis()
    return [read_for(analysis, data, ReadOptions()), *map(read_table, external)]
