"""popsim plot"""

from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.messages import printable
from popsim.errors import InputError
from popsim.plot.kinds import KINDS

LISTING = "\b\nKinds:\n" + "\n".join(f"  {name:11} {kind.about}" for name, kind in KINDS.items())


@click.command(epilog=LISTING)
@click.argument("files", metavar="FILE...", nargs=-1, required=True, type=options.FILE)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    metavar="IMAGE",
    help="A .png, .svg, .pdf or animated .gif. Default: the result's name with .png.",
)
@click.option(
    "--kind",
    type=click.Choice(list(KINDS), case_sensitive=False),
    metavar="KIND",
    help="Default: the figure that suits the result.",
)
@click.option("--variable", multiple=True, metavar="NAME", help="Only this one. May be repeated.")
@click.option("--times", metavar="T,T,...", help="The steps or times of the frames to show.")
@click.option("--between", metavar="FROM:TO", help="Only this stretch of steps or time.")
@click.option("--metric", multiple=True, metavar="NAME", help="Of a sweep. May be repeated.")
@click.option("--x", metavar="KEY", help="The swept key for the horizontal axis.")
@click.option("--at", multiple=True, metavar="KEY=VALUES", help="Only these points of a sweep.")
@click.option("--tangent", metavar="DENSITY", help="Where to touch the growth curve.")
@click.option("--log", is_flag=True, help="A logarithmic scale for densities or metrics.")
@click.option("--label", multiple=True, metavar="TEXT", help="For the key: one for each FILE.")
@click.option("--title", metavar="TEXT", help="Default: the model and its parameters.")
@click.option("--dpi", type=click.IntRange(20, 1200), metavar="N", help="Default: 150 for PNG.")
@click.option("--force", is_flag=True, help="Replace a file that popsim did not draw.")
def plot(
    files: tuple[str, ...],
    output: str | None,
    kind: str | None,
    variable: tuple[str, ...],
    times: str | None,
    between: str | None,
    metric: tuple[str, ...],
    x: str | None,
    at: tuple[str, ...],
    tangent: str | None,
    log: bool,
    label: tuple[str, ...],
    title: str | None,
    dpi: int | None,
    force: bool,
) -> None:
    """Draw a result, or several in one figure, and print the image's name."""
    from popsim.plot import choosing, images
    from popsim.plot.request import Request, read_interval, read_numbers
    from popsim.plot.results import open_results
    from popsim.store.destination import file_to_write
    from popsim.system.files import write_atomically

    paths = [Path(file) for file in files]
    if output == "-":
        raise InputError("must name a file, such as figure.png.", where="-o")
    default = f"{paths[0].stem}{f'-{kind}' if kind else ''}.png"
    image = file_to_write(output or default, default)
    form = images.image_form(image, paths, force)
    request = Request(
        kind=kind,
        variables=variable,
        metrics=metric,
        x=x,
        times=() if times is None else tuple(read_numbers(times.split(","), "--times")),
        between=None if between is None else read_interval(between, "--between"),
        tangent=None if tangent is None else read_numbers([tangent], "--tangent")[0],
        log=log,
        title=title,
        animated=form == "gif",
    )
    with open_results(paths, label) as results:
        data = images.render(choosing.at_points(results, at), request, form, dpi)
    write_atomically(image.resolve(), data)
    click.echo(printable(str(image)))
