"""popsim export"""

from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.messages import printable


@click.command()
@click.argument("file", type=options.FILE)
@click.option(
    "--variable",
    metavar="NAME",
    help="Such as N, N[adult], occupancy_N or total_N. "
    "Of a fit, also observations, estimates, curves, profiles or draws.",
)
@click.option("--time", "times", metavar="T,T,...", help="Only these frames. Default: all.")
@click.option("--at", multiple=True, metavar="KEY=VALUES", help="Only these points of a sweep.")
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    required=True,
    metavar="FILE",
    help="A GeoTIFF (.tif), NetCDF (.nc) or tidy .csv file.",
)
@click.option("--force", is_flag=True, help="Replace an existing file.")
def export(
    file: str,
    variable: str | None,
    times: str | None,
    at: tuple[str, ...],
    output: str,
    force: bool,
) -> None:
    """Write one variable of a result for QGIS, R or a spreadsheet, and print the file's name."""
    from popsim.export.exporting import export_variable
    from popsim.plot.request import read_numbers
    from popsim.store.destination import file_to_write

    chosen = [] if times is None else read_numbers(times.split(","), "--time")
    export_variable(Path(file), file_to_write(output, "map.tif"), variable, chosen, at, force)
    click.echo(printable(output))
