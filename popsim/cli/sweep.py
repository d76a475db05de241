"""popsim sweep"""

from __future__ import annotations

import contextlib
from typing import TYPE_CHECKING, Any

import click

from popsim.cli import options
from popsim.cli.messages import progress
from popsim.errors import InputError

if TYPE_CHECKING:
    from popsim.metrics.sweeps.table import SweepTable
    from popsim.spec.experiment import Experiment
    from popsim.spec.source import Override

vary_option = click.option(
    "--vary",
    "varied",
    multiple=True,
    metavar="KEY=VALUES",
    help="Sweep a key over a list (r=2,3,4) or FROM:TO:NUM (r=2:4:21). May be repeated.",
)
points_option = click.option(
    "--points",
    type=options.FILE,
    metavar="FILE",
    help="A CSV file with a column a key and a row a point, or - for standard input.",
)
draws_option = click.option(
    "--draws",
    type=int,
    metavar="N",
    help="If SPEC is a fit: run this many draws of its estimates, as replicates.",
)


def load_sweep(
    spec: str,
    changes: tuple[str, ...],
    varied: tuple[str, ...],
    points: str | None,
    draws: int | None,
    with_data: bool = False,
) -> tuple[Experiment, list[Override]]:
    """The experiment, and the axes that the options add."""
    from popsim.spec.source import Override
    from popsim.sweeps.designs.draws import draws_of
    from popsim.sweeps.designs.request import POINTS, parse_vary

    if spec == points == "-":
        raise InputError(
            "cannot share standard input with the spec. Name a file.", where="--points"
        )
    listed = [] if points is None else [Override(POINTS, points, f"--points {points}")]
    extra = [*listed, *map(parse_vary, varied)]
    experiment = options.load_spec(spec, changes, extra, with_data)
    return experiment, extra if draws is None else [*extra, draws_of(experiment, draws)]


@click.command()
@options.spec_argument
@options.output_option
@vary_option
@points_option
@draws_option
@options.set_option
@click.option(
    "--jobs",
    type=click.IntRange(min=1, max=4096),
    metavar="N",
    help="Local processes. Default: all allotted cores.",
)
@click.option("--shard", metavar="I/N", help="Run only part I of N, counted from 0.")
@click.option("--scheduler", metavar="ADDRESS", help="Run on this Dask scheduler's workers.")
@click.option("--fail-fast", is_flag=True, help="Stop at the first point that diverges or fails.")
@options.force_option
@options.resume_option
@options.format_option
def sweep(
    spec: str,
    output: str | None,
    varied: tuple[str, ...],
    points: str | None,
    draws: int | None,
    changes: tuple[str, ...],
    jobs: int | None,
    shard: str | None,
    scheduler: str | None,
    fail_fast: bool,
    force: bool,
    resume: bool,
    style: str | None,
) -> None:
    """Run a spec at many points, and write them all to one HDF5 file.

    SPEC is a YAML file, - for standard input, or an earlier result.
    """
    from popsim.cli.sweep_printing import SweepPrinter
    from popsim.sweeps.accumulator import SweepOptions
    from popsim.sweeps.executors.choice import choose_executor
    from popsim.sweeps.shards import parse_shard
    from popsim.sweeps.sweep import sweep_to_file

    part = None if shard is None else parse_shard(shard)
    experiment, extra = load_sweep(spec, changes, varied, points, draws)
    path = options.output_path(output, spec, experiment, "sweep")
    if part and not output:
        path = path.with_suffix(f".shard-{part.index}-of-{part.count}.h5")
    printer = SweepPrinter(str(path), style)
    with contextlib.ExitStack() as stack:
        bar: Any = None

        def report(table: SweepTable, done: int, leading: int) -> None:
            nonlocal bar
            bar = bar or stack.enter_context(progress(len(table.outcomes), "run"))
            bar(done)
            printer.stream(table, leading)

        execute = choose_executor(experiment, jobs, scheduler, bool(part))
        how = SweepOptions(execute, force, resume, fail_fast, part, report)
        table = sweep_to_file(experiment, extra, path, how)
    printer.finish(table)
    if (table.outcomes.status != "ok").any():
        raise SystemExit(1)
