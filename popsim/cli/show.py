"""popsim show"""

from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.printing import chosen_style, print_run


@click.command()
@click.argument("file", type=options.FILE)
@options.format_option
def show(file: str, style: str | None) -> None:
    """Print a result's metrics, a row a point."""
    from popsim.cli.sweep_printing import SweepPrinter
    from popsim.store.reader import opened

    with opened(Path(file)) as stored:
        table = None if stored.kind == "run" else stored.table()
        outcomes = table.outcomes if table else stored.outcomes()
    if table:
        SweepPrinter(file, chosen_style(style)).finish(table)
    else:
        print_run(outcomes, file, style)
