"""popsim show"""

from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.printing import chosen_style, print_run


@click.command()
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.FILE)
@options.format_option
def show(files: tuple[str, ...], style: str | None) -> None:
    """Print a result's metrics or estimates, or compare several fits by AIC."""
    from popsim.cli.fit_printing import print_comparison, print_fit
    from popsim.cli.sweep_printing import SweepPrinter
    from popsim.store.reader import opened

    file, *others = files
    if others:
        print_comparison(files, style)
        return
    with opened(Path(file)) as stored:
        kind = stored.kind
        table = None if kind in ("run", "fit") else stored.table()
        outcomes = table.outcomes if table else stored.outcomes()
    if table:
        SweepPrinter(file, chosen_style(style)).finish(table)
    elif kind == "fit":
        print_fit(file, style)
    else:
        print_run(outcomes, file, style)
