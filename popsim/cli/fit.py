"""popsim fit"""

import click

from popsim.cli import options
from popsim.cli.messages import activity


@click.command()
@options.spec_argument
@options.output_option
@options.set_option
@options.force_option
@options.resume_option
@options.format_option
@options.checkpoint_option
@click.option(
    "--jobs",
    type=click.IntRange(min=1, max=4096),
    metavar="N",
    help="Threads. Default: all allotted cores.",
)
def fit(
    spec: str,
    output: str | None,
    changes: tuple[str, ...],
    force: bool,
    resume: bool,
    style: str | None,
    checkpoint_every: float,
    jobs: int | None,
) -> None:
    """Estimate a model's unknowns from data, with their intervals.

    SPEC is a YAML file with a `fit` section, - for standard input, or an earlier fit.

    \b
    To forecast from the result:
        popsim run fit.h5 --set steps=50
        popsim sweep fit.h5 --draws 200
    """
    from popsim.cli.fit_printing import print_fit
    from popsim.fitting.fit import fit_to_file
    from popsim.loading import load_fit
    from popsim.runs.run_file import RunOptions
    from popsim.spec.source import parse_override
    from popsim.system import machine

    overrides = [parse_override(change) for change in changes]
    problem = load_fit(options.spec_source(spec, as_asked=True), overrides)
    path = options.output_path(output, spec, problem.asked, "fit")
    with activity("candidates") as report:
        how = RunOptions(force, resume, jobs or machine.cores(), checkpoint_every)
        fit_to_file(problem, path, how, report)
    if print_fit(str(path), style) != "ok":
        raise SystemExit(1)
