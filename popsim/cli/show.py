"""popsim show"""

from __future__ import annotations

from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.printing import print_run


@click.command()
@click.argument("file", type=options.FILE)
@options.format_option
def show(file: str, style: str | None) -> None:
    """Print a result's metrics, a row a point."""
    from popsim.store.columns import read_outcomes
    from popsim.store.opening import opened

    with opened(Path(file)) as stored:
        outcomes = read_outcomes(stored)
    print_run(outcomes, file, style)
