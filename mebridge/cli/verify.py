"""``mebridge verify``."""

import warnings
from typing import Any

import click

from mebridge._exceptions import MebridgeError, RUnavailableError

_AGREES = {"exact": "agrees", "statistical": "agrees statistically"}


@click.command(short_help="Check a fit that R saved, or every fixture on both engines.")
@click.argument("saved", required=False, metavar="[FIT.rds]")
@click.option("--seed", type=int, metavar="N", help="What set.seed() was given before simex.")
@click.option("--data", metavar="FILE", help="The table that R was given, if the fit lacks it.")
@click.option("--name", metavar="NAME", help="Which object of a workspace.")
@click.option("--variance", metavar="NAME", help="Which variance, if the fit holds two.")
@click.option("--bundle", metavar="FILE", help="Write the fit's audit bundle.")
@click.option("--confidential", is_flag=True, help="Put nothing of a row in its report or bundle.")
@click.option("--unlimited", is_flag=True, help="Run a fit that is past the limit on work.")
@click.option("--match", default="", metavar="TEXT", help="Only fixtures whose name has this text.")
@click.option("--recorded", is_flag=True, help="Use R's recorded results even if R is installed.")
@click.option("--require-r", is_flag=True, help="Stop if R cannot be run.")
@click.option(
    "--report",
    "reports",
    multiple=True,
    metavar="FILE",
    help="Write the report: .html, .json, or .xml for JUnit. May be repeated.",
)
def verify(
    saved: str | None,
    match: str,
    recorded: bool,
    require_r: bool,
    reports: tuple[str, ...],
    **of_fit: Any,
) -> int:
    """Run a saved R fit's analysis in Python, and compare. That needs no R.

    FIT.rds holds an lm, glm, coxph, simex, mcsimex or mecor object, and may be a workspace.

    Without a file, run every fixture in Python, and compare it with each of its R references. A
    reference runs live where it is installed. Elsewhere its recorded result is used, and the
    output says so.
    """
    if saved is None:
        for name in (k for k, value in of_fit.items() if value is not None and value is not False):
            raise click.UsageError(f"--{name} is for a saved fit. Name its file, such as fit.rds.")
        return _verify_fixtures(match, recorded, require_r, reports)
    if match or recorded or require_r:
        raise click.UsageError(
            "--match, --recorded and --require-r are for the fixtures. Leave them out."
        )
    return _verify_saved(saved, reports, **of_fit)


def _verify_saved(
    saved: str, reports: tuple[str, ...], bundle: str | None, confidential: bool, **reading: Any
) -> int:
    from mebridge import MebridgeWarning, from_r, verify, write_bundle, write_report
    from mebridge.audit.report import report_format
    from mebridge.cli.audit import check_outputs

    for source in filter(None, (saved, reading["data"])):
        check_outputs(source, *reports, *filter(None, [bundle]))
    for report in reports:
        report_format(report)
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", MebridgeWarning)
        fit = from_r(saved, **reading)
        agreement = verify(fit)
    # A stranger's text must not drive the terminal.
    for line in f"{fit}\n\n{agreement}".split("\n"):
        click.echo("".join(c if c.isprintable() else ascii(c)[1:-1] for c in line))
    if bundle:
        click.echo(f"Wrote {write_bundle(agreement, bundle, confidential=confidential)}", err=True)
    for report in reports:
        click.echo(f"Wrote {write_report(agreement, report, confidential=confidential)}", err=True)
    return 0 if agreement else 1


def _verify_fixtures(match: str, recorded: bool, require_r: bool, reports: tuple[str, ...]) -> int:
    from mebridge.audit.fixtures import load_fixtures
    from mebridge.audit.matrix import qualification_content
    from mebridge.audit.qualification import qualify, why_no_r
    from mebridge.audit.report import render, report_format
    from mebridge.io.atomic import atomic_write

    formats = {path: report_format(path) for path in reports}
    if recorded and require_r:
        raise click.UsageError("--recorded and --require-r contradict each other. Give one.")
    if not (fixtures := load_fixtures(match)):
        raise MebridgeError(f"No fixture's name contains {match!r}. Try a method's name.")
    obstacle = None if recorded else why_no_r()
    if obstacle and require_r:
        raise RUnavailableError(obstacle)
    if obstacle:
        click.echo(f"{obstacle}\nGoing on with R's recorded results.", err=True)

    width = max(len(fixture.name) for fixture in fixtures)
    click.echo(f"{'fixture':{width}}  reference   grade      source    largest difference")
    verdicts = []
    for verdict in qualify(fixtures, use_r=not (recorded or obstacle)):
        verdicts.append(verdict)
        start = f"{verdict.fixture.name:{width}}  {verdict.reference:10}"
        if (agreement := verdict.agreement) is None:
            click.echo(f"{start}  DID NOT RUN: {verdict.problem}")
            continue
        source = agreement.b.provenance
        outcome = _AGREES[agreement.mode] if agreement else agreement
        click.echo(
            f"{start}  {source.grade:9}  {'live' if source.live else 'recorded':8}  "
            f"{agreement.largest_difference():7.1e}  {outcome}"
        )
    compared = [verdict.agreement for verdict in verdicts if verdict.agreement is not None]
    agreed = sum(map(bool, compared))
    live = sum(each.b.provenance.live for each in compared if each)
    click.echo(
        f"\n{agreed} of {len(verdicts)} comparisons agree: "
        f"{live} against live R, {agreed - live} against recorded results."
    )
    if statistical := sum(each.mode == "statistical" for each in compared):
        click.echo(
            f"{statistical} of them compare Markov chains, statistically. Their difference is an "
            "upper bound, in posterior standard deviations."
        )
    if formats:
        content = qualification_content(verdicts, load_fixtures(""))
        for path, form in formats.items():
            with atomic_write(path) as file:
                file.write(render(content, form))
            click.echo(f"Wrote {path}: {content['verdict']}.", err=True)
    return 1 if agreed < len(compared) else 2 if agreed < len(verdicts) else 0
