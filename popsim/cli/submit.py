"""popsim submit"""

import click

from popsim.cli import options
from popsim.cli.messages import say
from popsim.cli.sweep import draws_option, load_sweep, points_option, vary_option


@click.command()
@options.spec_argument
@click.argument("passed", nargs=-1, metavar="[-- SBATCH_OPTION...]")
@click.option(
    "--shards",
    required=True,
    type=click.IntRange(min=1, max=100_000),
    metavar="N",
    help="How many jobs share the sweep.",
)
@options.output_option
@vary_option
@points_option
@draws_option
@options.set_option
@click.option("--sbatch", is_flag=True, help="Submit the script instead of printing it.")
@click.option("--force", is_flag=True, help="Let the merge replace an existing result.")
def submit(
    spec: str,
    passed: tuple[str, ...],
    shards: int,
    output: str | None,
    varied: tuple[str, ...],
    points: str | None,
    draws: int | None,
    changes: tuple[str, ...],
    sbatch: bool,
    force: bool,
) -> None:
    """Print a SLURM job array for a sweep, with the job that merges it.

    \b
    Options after -- go to sbatch:
        popsim submit scan.yaml --shards 100 --sbatch -- --time=02:00:00 --qos=long
    """
    from popsim.store.workspace import room_for
    from popsim.sweeps.designs.plan import plan_sweep
    from popsim.sweeps.executors.cluster import Cluster, read_cluster
    from popsim.sweeps.executors.slurm import prepare, start

    experiment, extra = load_sweep(spec, changes, varied, points, draws)
    path, cluster = options.output_path(output, spec, experiment, "sweep"), read_cluster(experiment)
    plan = plan_sweep(experiment, extra, room_for(path, force))
    if submission := prepare(plan, cluster or Cluster(), shards, path, passed, force):
        say(f"The spec is frozen in {submission.folder}, which will hold the shards and logs.")
        if sbatch:
            say(start(submission))
        else:
            print(submission.script, end="")
