"""The arguments that several commands share, and how they are read."""

from __future__ import annotations

import os
import re
import sys
from collections.abc import Sequence
from dataclasses import replace
from pathlib import Path
from typing import TYPE_CHECKING

import click

from popsim.cli.messages import say
from popsim.errors import InputError
from popsim.models.library import builtin_names, zoo_names

if TYPE_CHECKING:
    from popsim.spec.experiment import Experiment
    from popsim.spec.source import Override, Source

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


def load_spec(
    spec: str, changes: Sequence[str] = (), axes: Sequence[Override] = (), with_data: bool = False
) -> Experiment:
    """`axes` are those of `--vary`. `with_data`, a spec that has a `fit` is read as one."""
    from popsim.loading import is_to_be_fitted, load_fit, load_source
    from popsim.spec.source import parse_override

    overrides, source = [parse_override(change) for change in changes], spec_source(spec)
    if not with_data or not is_to_be_fitted(source):
        return load_source(source, overrides, axes)
    from popsim.fitting.slips import likely_slips

    problem = load_fit(source, overrides)
    values, runs = len(problem.values), len(set(problem.rows.run))
    say(f"fit: {len(problem.unknowns)} to estimate from {values:,} observations, {runs:,} run(s).")
    return replace(problem.asked, notices=(*likely_slips(problem), *problem.asked.notices))


def spec_source(spec: str, as_asked: bool = False) -> Source:
    """SPEC is a path, `-` for standard input, or a result file."""
    from popsim.formats.limits import DOCUMENT_BYTES
    from popsim.formats.text import decode, too_large
    from popsim.formats.yaml.document import parse_document
    from popsim.loading import read_source
    from popsim.spec.source import Source

    if spec in (*builtin_names(), *zoo_names()) and not os.path.exists(spec):
        cause = f"is a model, not a spec file. Make one: popsim init {spec} > {spec}.yaml"
        raise InputError(cause, where=spec)
    if spec != "-":
        return read_source(Path(spec), as_asked)
    data = sys.stdin.buffer.read(DOCUMENT_BYTES + 1)
    if len(data) > DOCUMENT_BYTES:
        raise too_large("<stdin>", DOCUMENT_BYTES)
    return Source(parse_document(decode(data, "<stdin>"), "<stdin>"), "")


def output_path(output: str | None, spec: str, experiment: Experiment, kind: str) -> Path:
    """What is made from a fit has its `kind` in its name, since the plain name is the fit's."""
    from popsim.store.reader import is_fit

    if output is not None:
        return result_path(output)
    stem = re.sub(r"\W", "_", experiment.model.name)[:100] if spec == "-" else Path(spec).stem
    return Path(f"{stem}-{kind}.h5" if kind != "fit" and is_fit(Path(spec)) else f"{stem}.h5")


def result_path(output: str) -> Path:
    from popsim.store.destination import file_to_write

    if output in ("-", ""):
        raise InputError("must name a file: HDF5 cannot go to a pipe.", where="-o")
    return file_to_write(output)
