"""popsim check"""

from __future__ import annotations

import click

from popsim.cli import options
from popsim.cli.messages import say


@click.command()
@options.spec_argument
@options.set_option
def check(spec: str, changes: tuple[str, ...]) -> None:
    """Validate a spec, and print it with every default filled in."""
    from popsim import machine
    from popsim.reading.document import dump
    from popsim.store.run_file import run_size

    experiment = options.load_spec(spec, changes)
    print(dump(experiment.resolved()), end="")
    print(f"# run: 1 point, about {machine.size_in_words(run_size(experiment))} of output")
    for notice in experiment.notices:
        say(f"warning: {notice.message}")
