"""popsim explore"""

import importlib.util
import logging
import re
from pathlib import Path

import click

from popsim.cli import options
from popsim.cli.messages import MessageHandler, say
from popsim.errors import InputError, PopsimError, log
from popsim.plot.kinds import KINDS


@click.command()
@options.spec_argument
@options.set_option
@click.option(
    "--kind",
    "kinds",
    multiple=True,
    type=click.Choice([name for name, kind in KINDS.items() if not kind.of_sweep], False),
    help="A figure to show. May be repeated. Default: two that suit the model.",
    metavar="KIND",
)
@click.option(
    "--slider",
    "ranges",
    multiple=True,
    metavar="KEY=FROM:TO",
    help="Set a slider's ends, or add one for any number in the spec. May be repeated.",
)
@click.option(
    "-o",
    "--output",
    type=options.FILE,
    metavar="FILE",
    help="Where the button saves the spec. Default: its name with -explored.yaml.",
)
@click.option("--port", type=click.IntRange(0, 65535), default=0, help="Default: a free one.")
@click.option("--no-browser", is_flag=True, help="Only print the address.")
def explore(
    spec: str,
    changes: tuple[str, ...],
    kinds: tuple[str, ...],
    ranges: tuple[str, ...],
    output: str | None,
    port: int,
    no_browser: bool,
) -> None:
    """Move a spec's numbers with sliders in a browser, and watch its figures change."""
    if importlib.util.find_spec("bokeh") is None:
        raise PopsimError(
            'popsim explore needs Bokeh. In a clone of popsim, run: pip install ".[explore]"'
        )
    from popsim.explore import controls, page, server, session
    from popsim.store.destination import file_to_write

    experiment = options.load_spec(spec, changes)
    stem = re.sub(r"\W", "_", experiment.model.name)[:100] if spec == "-" else Path(spec).stem
    target = file_to_write(output or f"{stem}-explored.yaml", "explored.yaml")
    if target.suffix.lower() not in (".yaml", ".yml") or not target.parent.is_dir():
        raise InputError("must name a .yaml file in a folder that exists.", where="-o")
    kinds = tuple(dict.fromkeys(kinds)) or session.default_kinds(experiment)
    sliders = controls.controls(experiment, ranges)
    if "growth" in kinds:
        sliders += controls.tangent(experiment)
    if experiment.settings.sweep or experiment.settings.replicates > 1:
        say("This spec has a sweep or replicates. The sliders move its base point.")
    log.setLevel(logging.WARNING)
    for library in ("bokeh", "tornado"):
        logging.getLogger(library).handlers[:] = [MessageHandler(logging.ERROR)]

    def ready(address: str) -> None:
        click.echo(address)
        say("Press Ctrl-C to stop.")
        if not no_browser:
            server.open_browser(address)

    server.serve(page.Exploration(experiment, sliders, kinds, target), port, ready)
