"""``mebridge fit``: its flags and its help. Nothing numerical loads until it runs."""

import pkgutil
from pathlib import Path
from typing import Any

import click

from mebridge.cli._method_flags import flags_of_methods

_METHOD_FLAGS, _ORDER = "mebridge.method_flags", "mebridge.order"

_EXAMPLES = """\b
Examples:
  mebridge fit simex cohort.csv "y ~ w + z" --sd w=0.5 --seed 1 --engine both
  mebridge fit regression_calibration cohort.xlsx "event ~ w + z" \\
      --replicates w=w1,w2,w3 --family binomial --exponentiate
  mebridge fit changelm trial.dta "after ~ age + sex" --sensitivity \\
      --reliability before=0.6,0.7,0.8 --plot bands.png
  mebridge fit analysis.toml --format json
"""


def _modules_in(folder: str) -> str:
    """Each method and family is a module, so help can list them without loading any."""
    path = Path(__file__).parent.parent / folder
    return ", ".join(module.name for module in pkgutil.iter_modules([str(path)]))


def _describes(name: str, metavar: str, text: str) -> click.Option:
    return click.Option([name], multiple=True, metavar=metavar, help=text)


def _valued(name: str, metavar: str, text: str, **settings: Any) -> click.Option:
    return click.Option(name.split(), metavar=metavar, help=text, **settings)


def _switch(name: str, text: str) -> click.Option:
    return click.Option([name], is_flag=True, help=text)


_GROUPS = {
    "What is known about the error (repeat for more variables)": [
        _describes("--sd", "W=SD", "The error's standard deviation, or a column that holds it."),
        _describes("--variance", "W=VAR", "The error's variance, or a column that holds it."),
        _describes("--reliability", "W=R", "var(truth) / var(W), above 0 and at most 1."),
        _describes("--cov", "W,V=A,B/B,C", "The errors' covariance matrix, row by row."),
        _describes("--replicates", "W=W1,W2", "Repeated measures. W names their mean."),
        _describes("--validation", "W=X", "The truth X, seen on some rows or in --external."),
        _describes("--markers", "W=M1,M2", "Unbiased but noisy references, on some rows."),
        _describes("--instruments", "W=T1,T2", "Instrumental variables."),
        _describes(
            "--misclassification",
            "G=FILE",
            "A table of chances: true levels across the top, recorded levels down the side.",
        ),
        _describes("--true-level", "G=X", "G's true level X, on some rows or in --external."),
        _describes(
            "--error",
            "TOML",
            'Any description in an analysis file\'s words: \'type="known", variable="w", sd=1\'.',
        ),
        _describes("--kind", "[W=]KIND", "classical (the default), multiplicative or berkson."),
        _describes("--unit", "[W=]COLUMN", "Rows with equal values share one measurement."),
        _describes("--selection", "[W=]HOW", "recorded or random: what chose the validated rows."),
        _describes("--external", "[W=]FILE", "An external table that holds the truth."),
        _switch("--sensitivity", "Fit at each of several sizes, as in --sd w=0.3,0.4,0.5."),
    ],
    "The model": [
        _valued(
            "--family",
            "NAME",
            f"One of {_modules_in('numerics/families')}; gaussian by default.",
        ),
        _valued("--link", "NAME", "The family's usual link by default."),
        _valued("--theta", "X", "Fix the negative binomial's shape.", type=float),
        _valued("--ties", "NAME", "For cox: efron (the default) or breslow."),
        _valued(
            "--outcome-levels", "A,B,C", "Ordinal: lowest first. Multinomial: reference first."
        ),
        _valued("--weights", "COLUMN", "Prior weights."),
        _valued("--cluster", "COLUMN", "Rows with equal values are not independent."),
        _valued("--variance-method", "NAME", "How to find standard errors, such as bootstrap."),
        _valued("--seed", "N", "Draw what R draws after set.seed(N).", type=int),
        _describes("--option", "NAME=VALUE", "Any option of the method, by its Python name."),
    ],
    "Reading the data (found from the file where possible)": [
        _valued("--sheet", "NAME", "A workbook's sheet or an R workspace's data frame."),
        _valued("--delimiter", "CHAR", "Such as ';' or tab."),
        _valued("--decimal", "CHAR", "The decimal mark: '.' or ','."),
        _valued("--encoding", "NAME", "Such as cp1250."),
        _valued("--header-row", "N", "The row with the columns' names, from 1.", type=int),
        _valued("--last-row", "N", "The last row of data.", type=int),
        _describes("--missing", "CODE", "A further code for missing, such as -99. Repeatable."),
        click.Option(
            ["--labels/--no-labels"], default=None, help="Use value labels, or keep the codes."
        ),
    ],
    "Running and output": [
        _valued(
            "--engine",
            "NAME",
            "python (the default), r, or both to compare them. r:NAME and both:NAME choose the "
            "R reference, such as bundled or simex.",
        ),
        _valued("--jobs --n-jobs", "N", "Workers; -1 for every core.", type=int),
        _valued("--scheduler", "ADDRESS", "Use this Dask cluster's workers, in place of --jobs."),
        click.Option(
            ["--format"],
            type=click.Choice(["table", "json", "csv"]),
            default="table",
            help="table by default.",
        ),
        _valued("--alpha", "A", "0.05, for 95% intervals, by default.", type=float, default=0.05),
        _switch("--exponentiate", "Report odds, rate, hazard or time ratios."),
        _describes("--contrast", "TEXT", 'Also report a combination such as "10*w". Repeatable.'),
        _valued("--curve", "W[=REF]", "Also report W's dose-response, which --plot then draws."),
        _valued("--plot", "FILE", "Save the method's plot as .png, .pdf or .svg."),
        _valued("--output -o", "FILE", "Save the result, in UTF-8, instead of printing it."),
        _switch("--no-progress", "Show no progress bar."),
    ],
}


class _FitCommand(click.Command):
    """Gains a flag for each option that a method declares, once there is work to do."""

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        if set(args) - {"-h", "--help"}:
            taken = {name for param in self.params for name in param.opts}
            ctx.meta[_METHOD_FLAGS] = flags_of_methods(args[0], taken)
        # The order of the descriptions decides the order of random draws, as it does in Python.
        ctx.meta[_ORDER] = [param.name for param in self.make_parser(ctx).parse_args([*args])[2]]
        return super().parse_args(ctx, args)

    def get_params(self, ctx: click.Context) -> list[click.Parameter]:
        return [*super().get_params(ctx), *ctx.meta.get(_METHOD_FLAGS, ())]

    def format_usage(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        formatter.write_usage(ctx.command_path, "METHOD DATA FORMULA [OPTIONS]")
        formatter.write_usage(ctx.command_path, "ANALYSIS.toml [OPTIONS]", prefix="   or: ")

    def format_options(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        with formatter.section("Methods"):
            formatter.write_text(_modules_in("spec/methods"))
        for title, flags in {**_GROUPS, "This method": ctx.meta.get(_METHOD_FLAGS, [])}.items():
            if records := [record for flag in flags if (record := flag.get_help_record(ctx))]:
                with formatter.section(title):
                    formatter.write_dl(records)


@click.command(
    cls=_FitCommand,
    params=[click.Argument(["words"], nargs=-1), *(f for g in _GROUPS.values() for f in g)],
    short_help="Fit a corrected regression to a data file.",
    epilog=_EXAMPLES,
)
@click.pass_context
def fit(ctx: click.Context, /, words: tuple[str, ...], **flags: Any) -> int:
    """Fit a regression, corrected for measurement error, and print it beside the naive fit.

    DATA is a CSV, TSV, Excel, Parquet, Stata, SAS, SPSS or R file. Flags given with an analysis
    file override it. `mebridge fit METHOD --help` adds the method's own flags, such as
    --simulations and --bootstrap.

    Exit status: 0 done (and agreed), 1 the engines disagreed, 2 bad input or set-up.
    """
    from mebridge.cli._fit_run import run_fit

    return run_fit(words, flags, ctx.meta[_ORDER])
