"""popsim merge"""

from pathlib import Path

import click

from popsim.cli import options


@click.command()
@click.argument("shards", nargs=-1, required=True, type=options.FILE)
@click.option("-o", "--output", required=True, type=options.FILE, help="The joined result file.")
@click.option("--force", is_flag=True, help="Replace an existing result.")
@options.format_option
def merge(shards: tuple[str, ...], output: str, force: bool, style: str | None) -> None:
    """Join the shards of a sweep, after checking that they are all there."""
    from popsim.cli.sweep_printing import SweepPrinter
    from popsim.sweeps.merge import merge_shards

    table = merge_shards(list(map(Path, shards)), options.result_path(output), force)
    SweepPrinter(output, style).finish(table)
    if (table.outcomes.status != "ok").any():
        raise SystemExit(1)
