"""popsim run"""

import click

from popsim.cli import options
from popsim.cli.messages import progress, say
from popsim.cli.printing import print_run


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
    type=click.IntRange(min=1),
    metavar="N",
    help="Threads for a very large grid. Default: all allotted cores.",
)
def run(
    spec: str,
    output: str | None,
    changes: tuple[str, ...],
    force: bool,
    resume: bool,
    style: str | None,
    checkpoint_every: float,
    jobs: int | None,
) -> None:
    """Run one experiment, and write its trajectory and metrics to HDF5.

    SPEC is a YAML file, - for standard input, or an earlier result.
    """
    from popsim.engine.loop import Progress
    from popsim.runs.run_file import RunOptions, run_to_file
    from popsim.system import machine

    experiment = options.load_spec(spec, changes)
    path, settings = options.output_path(output, spec, experiment, "run"), experiment.settings
    if settings.sweep or (settings.replicates > 1 and not settings.metrics.threshold):
        say("This spec has a sweep or replicates. Running its base point; `popsim sweep` runs all.")
    with progress(experiment.steps, "step") as report:
        how = RunOptions(
            force, resume, jobs or machine.cores(), checkpoint_every, [Progress(report)]
        )
        outcomes = run_to_file(experiment, path, how)
    print_run(outcomes, str(path), style)
    if outcomes.status[0] != "ok":
        raise SystemExit(1)
