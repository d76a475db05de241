"""popsim check"""

import click

from popsim.cli import options
from popsim.cli.messages import say
from popsim.cli.sweep import extra_axes, points_option, vary_option


@click.command()
@options.spec_argument
@options.set_option
@vary_option
@points_option
def check(spec: str, changes: tuple[str, ...], varied: tuple[str, ...], points: str | None) -> None:
    """Validate a spec and every point of its sweep, and print it with the defaults filled in."""
    from popsim.formats.yaml.writer import dump
    from popsim.space.dispersal import check_dispersal
    from popsim.store.recording import run_size
    from popsim.sweeps.designs.frozen import printable_spec
    from popsim.sweeps.designs.plan import plan_sweep
    from popsim.sweeps.sweep import sweep_size
    from popsim.system import machine

    extra = extra_axes(spec, varied, points)
    experiment = options.load_spec(spec, changes, extra)
    for kernel in experiment.convolved:
        with experiment.blaming("dispersal", kernel):
            check_dispersal(experiment.kernel(kernel), experiment.grid)
    resolved, sizes = experiment.resolved(), {"run: 1 point": run_size(experiment)}
    if extra or experiment.settings.sweep or experiment.settings.replicates > 1:
        plan = plan_sweep(experiment, extra)
        resolved, design = printable_spec(experiment, plan.design, plan.frozen), plan.design
        size = f"sweep: {design.points:,} point{'s' * (design.points > 1)}"
        size += f" x {design.replicates:,} replicates" * (design.replicates > 1)
        sizes[size] = sweep_size(plan, design.runs)
    print(dump(resolved), end="")
    for what, count in sizes.items():
        print(f"# {what}, about {machine.size_in_words(count)} of output")
    for notice in experiment.notices:
        say(f"warning: {notice.message}")
