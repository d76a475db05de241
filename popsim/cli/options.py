"""The arguments that several commands share, and how they are read."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim.errors import InputError
from popsim.models.library import builtin_names, zoo_names

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment
    from popsim.spec.source import Override

FILE = click.Path(readable=False, allow_dash=True)  # popsim has better messages for the rest

spec_argument = click.argument("spec", type=FILE)
output_option = click.option(
    "-o",
    "--output",
    type=FILE,
    metavar="FILE",
    help="The result file. Default: the spec's name with .h5.",
)
set_option = click.option(
    "--set",
    "changes",
    multiple=True,
    metavar="KEY=VALUE",
    help="Change a key, as in r=3 or space.dx=0.05. May be repeated.",
)
force_option = click.option(
    "--force", is_flag=True, help="Replace an existing result or unfinished work."
)
resume_option = click.option(
    "--resume", is_flag=True, help="Go on from where an earlier job stopped."
)
format_option = click.option(
    "--format",
    "style",
    type=click.Choice(["table", "json", "csv"], case_sensitive=False),
    help="Default: a table on a terminal, JSON Lines in a pipe.",
)
checkpoint_option = click.option(
    "--checkpoint-every",
    type=click.FloatRange(min=0),
    default=60,
    metavar="SECONDS",
    help="How often a long run saves its state. Default: 60.",
)


def complete_model(_: click.Context, __: click.Parameter, start: str) -> list[str]:
    return [name for name in (*builtin_names(), *zoo_names()) if name.startswith(start)]


def load_spec(spec: str, changes: Sequence[str] = (), axes: Sequence[Override] = ()) -> Experiment:
    """SPEC is a path, `-` for standard input, or a result file. `axes` are those of `--vary`."""
    from popsim.formats.limits import DOCUMENT_BYTES
    from popsim.formats.text import decode, too_large
    from popsim.formats.yaml.document import parse_document
    from popsim.loading import load_source, read_source
    from popsim.spec.source import Source, parse_override

    overrides = [parse_override(change) for change in changes]
    if spec in (*builtin_names(), *zoo_names()) and not os.path.exists(spec):
        cause = f"is a model, not a spec file. Make one: popsim init {spec} > {spec}.yaml"
        raise InputError(cause, where=spec)
    if spec != "-":
        return load_source(read_source(Path(spec)), overrides, axes)
    data = sys.stdin.buffer.read(DOCUMENT_BYTES + 1)
    if len(data) > DOCUMENT_BYTES:
        raise too_large("<stdin>", DOCUMENT_BYTES)
    return load_source(Source(parse_document(decode(data, "<stdin>"), "<stdin>"), ""), overrides)


def output_path(output: str | None, spec: str, experiment: Experiment) -> Path:
    stem = re.sub(r"\W", "_", experiment.model.name)[:100] if spec == "-" else Path(spec).stem
    return Path(f"{stem}.h5") if output is None else result_path(output)


def result_path(output: str) -> Path:
    from popsim.store.destination import file_to_write

    if output in ("-", ""):
        raise InputError("must name a file: HDF5 cannot go to a pipe.", where="-o")
    return file_to_write(output)
