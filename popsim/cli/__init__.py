"""The command line: one file a command. Each imports what it needs only when it is called."""

import logging
import os
from typing import Any

import click

from popsim.cli.check import check
from popsim.cli.completion import completion
from popsim.cli.endings import catching_unraisable, explained
from popsim.cli.explore import explore
from popsim.cli.export import export
from popsim.cli.fit import fit
from popsim.cli.init import init
from popsim.cli.merge import merge
from popsim.cli.messages import MessageHandler
from popsim.cli.models import models
from popsim.cli.plot import plot
from popsim.cli.run import run
from popsim.cli.schema import schema
from popsim.cli.show import show
from popsim.cli.streams import guard_streams
from popsim.cli.submit import submit
from popsim.cli.sweep import sweep
from popsim.errors import log
from popsim.system.machine import ONE_THREAD
from popsim.version import VERSION

GROUPS = {
    "Write a spec": {
        init: "Print a commented spec to start from.",
        models: "List the models that come with popsim, or explain one.",
        check: "Look for faults in a spec, without running it.",
    },
    "Run it": {
        run: "Run one experiment.",
        sweep: "Run it at many values, or forecast from a fit.",
        fit: "Estimate its unknowns from data.",
        explore: "Move its numbers with sliders, in a browser.",
    },
    "Look at a result": {
        show: "Print its metrics or estimates, or compare fits.",
        plot: "Draw it.",
        export: "Write part of it for QGIS, R or a spreadsheet.",
    },
    "On a cluster": {
        submit: "Print a SLURM job array for a sweep.",
        merge: "Join the shards of a sweep.",
    },
    "Set up your tools": {
        schema: "Print the JSON Schema of a spec, for editors.",
        completion: "Print the script for tab completion.",
    },
}


class _Commands(click.Group):
    """Each stage is `explained` by itself, since click has its own way with what escapes them."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def format_commands(self, ctx: click.Context, formatter: click.HelpFormatter) -> None:
        width = max(map(len, self.commands))
        for heading, summaries in GROUPS.items():
            with formatter.section(heading):
                formatter.write_dl([(f"{c.name:{width}}", text) for c, text in summaries.items()])

    def main(self, *arguments: Any, **options: Any) -> Any:
        guard_streams()
        with catching_unraisable(), explained():
            return super().main(*arguments, **options)

    def parse_args(self, ctx: click.Context, args: list[str]) -> list[str]:
        with explained():  # --help and --version print here
            return super().parse_args(ctx, args)

    def invoke(self, ctx: click.Context) -> Any:
        with explained():
            return super().invoke(ctx)


@click.group(
    cls=_Commands,
    commands=[command for group in GROUPS.values() for command in group],
    context_settings={"help_option_names": ["-h", "--help"], "max_content_width": 100},
)
@click.version_option(VERSION, prog_name="popsim")
def main() -> None:
    """Spatial population dynamics, from a short YAML spec to HDF5.

    \b
    To begin:
        popsim init ide_allee > wave.yaml
        popsim run wave.yaml
    """
    os.environ.update(ONE_THREAD)
    log.handlers[:] = [MessageHandler()]
    log.setLevel(logging.INFO)
