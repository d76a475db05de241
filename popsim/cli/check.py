"""popsim check"""

import textwrap

import click

from popsim.cli import options
from popsim.cli.messages import say
from popsim.cli.sweep import draws_option, load_sweep, points_option, vary_option


@click.command()
@options.spec_argument
@options.set_option
@vary_option
@points_option
@draws_option
def check(
    spec: str,
    changes: tuple[str, ...],
    varied: tuple[str, ...],
    points: str | None,
    draws: int | None,
) -> None:
    """Validate a spec, every point of its sweep and its data, and print it in full."""
    from popsim.engine.methods import describe_methods
    from popsim.formats.yaml.writer import dump
    from popsim.store.recording import run_size
    from popsim.sweeps.designs.frozen import printable_spec
    from popsim.sweeps.designs.plan import plan_sweep
    from popsim.sweeps.sweep import sweep_size
    from popsim.system import machine

    experiment, extra = load_sweep(spec, changes, varied, points, draws, with_data=True)
    methods = describe_methods(experiment)
    resolved, sizes = experiment.resolved(), {"run: 1 point": run_size(experiment)}
    if extra or experiment.settings.sweep or experiment.settings.replicates > 1:
        plan = plan_sweep(experiment, extra)
        resolved, design = printable_spec(experiment, plan.design, plan.frozen), plan.design
        size = f"sweep: {design.points:,} point{'s' * (design.points > 1)}"
        size += f" x {design.replicates:,} replicates" * (design.replicates > 1)
        sizes[size] = sweep_size(plan, design.runs)
    print(dump(resolved), end="")
    for kernel, sentences in methods.items():
        words = f"kernel {kernel}: {sentences}"
        print(textwrap.fill(words, 100, initial_indent="# ", subsequent_indent="#   "))
    for what, count in sizes.items():
        print(f"# {what}, about {machine.size_in_words(count)} of output")
    for notice in experiment.notices:
        say(f"warning: {notice.message}")
