"""The command line: one file a command. Each imports what it needs only when it is called."""

from __future__ import annotations

import contextlib
import io
import logging
import os
import signal
import sys
from typing import Any

import click

from popsim.cli.check import check
from popsim.cli.completion import completion
from popsim.cli.explore import explore
from popsim.cli.init import init
from popsim.cli.merge import merge
from popsim.cli.messages import MessageHandler, say
from popsim.cli.models import models
from popsim.cli.plot import plot
from popsim.cli.run import run
from popsim.cli.schema import schema
from popsim.cli.show import show
from popsim.cli.submit import submit
from popsim.cli.sweep import sweep
from popsim.errors import PopsimError
from popsim.signals import handling_stops, stop_now
from popsim.version import VERSION


class _Commands(click.Group):
    """Turns every expected failure into a message and an exit status."""

    def list_commands(self, ctx: click.Context) -> list[str]:
        return list(self.commands)

    def invoke(self, ctx: click.Context) -> Any:
        try:
            with handling_stops(stop_now):
                try:
                    return super().invoke(ctx)
                finally:
                    sys.stdout.flush()
        except PopsimError as error:
            message, status = str(error), error.exit_status
        except KeyboardInterrupt as stop:
            message = f"Interrupted. {getattr(stop, 'advice', '')}".strip()
            status = 128 + getattr(stop, "number", signal.SIGINT)
        except MemoryError:
            message, status = "Out of memory. Use fewer cells, or ask for more memory.", 1
        except OSError as error:
            _abandon_output()
            if isinstance(error, BrokenPipeError):
                ctx.exit(128 + signal.SIGPIPE)
            place = error.filename or "Input or output failed"
            message, status = f"{place}: {error.strerror or error}.", 1
        say(message)
        ctx.exit(status)


def _abandon_output() -> None:
    """Or Python tries to flush it again on the way out, and complains."""
    with contextlib.suppress(OSError, ValueError):
        os.dup2(os.open(os.devnull, os.O_WRONLY), sys.stdout.fileno())


@click.group(
    cls=_Commands,
    commands=[
        run,
        sweep,
        merge,
        submit,
        check,
        show,
        plot,
        explore,
        models,
        init,
        schema,
        completion,
    ],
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
    # popsim has no use for them, and starting them is a tenth of a short run.
    os.environ.setdefault("OPENBLAS_NUM_THREADS", "1")
    log = logging.getLogger("popsim")
    log.handlers[:] = [MessageHandler()]
    log.setLevel(logging.INFO)
    if isinstance(sys.stdout, io.TextIOWrapper):
        sys.stdout.reconfigure(encoding="utf-8", errors="backslashreplace")
