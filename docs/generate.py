"""Writes the reference of commands and keys from popsim's own code. `make docs` runs it."""

import inspect
import re
from collections.abc import Iterator
from pathlib import Path

import click

from popsim import cli
from popsim.formats.yaml.writer import dump
from popsim.models import schema
from popsim.spec import fit, kernels, metrics, settings, starts
from popsim.spec.layers import sections
from popsim.sweeps.designs.request import Sample
from popsim.sweeps.designs.values import Range
from popsim.sweeps.executors.cluster import Cluster
from popsim.validation import Section

FOLDER = Path(__file__).with_name("reference")
NOTICE = "<!-- Written by docs/generate.py. Change the source, and run make docs. -->"
# Under each heading: the page that explains these keys, and their sections by where they stand.
KEYS: dict[str, tuple[str, dict[str, type[Section]]]] = {
    "A spec": (
        "[The spec](spec.md)",
        {
            "At the top": settings.Settings,
            "`space`": settings.Space,
            "A block under `initial`": starts.Block,
            "A point under `initial`": starts.Point,
            "A random start under `initial`": starts.Random,
            "Each of the `events`": settings.Event,
            "`record`": settings.Record,
        },
    ),
    "A model": (
        "[Your own model](your-model.md)",
        {
            "`model`": schema.Declaration,
            "Each variable under `state`": schema.Variable,
            "Each of the model's `params`": schema.Parameter,
            "A trait under `classes`": schema.Trait,
            "Each of the `rules`": schema.Rule,
            "Each of the `checks`": schema.Check,
        },
    ),
    "Kernels": ("[Dispersal](dispersal.md)", {"Each kernel": kernels.Stretchable}),
    "Files": (
        "[Landscapes](landscapes.md)",
        {"A raster or a series": sections.Mask, "A start from occurrences": sections.Points},
    ),
    "Measuring": (
        "[Metrics](metrics.md)",
        {
            "`metrics`": metrics.Metrics,
            "`persists`": metrics.Level,
            "`regime`": metrics.Regime,
            "`wave_speed`": metrics.Front,
            "`growth_rate`": metrics.Growth,
            "`lyapunov`": metrics.Lyapunov,
            "`bifurcations`": metrics.Bifurcations,
            "`threshold`": metrics.Threshold,
            "`sensitivity`": metrics.Sensitivity,
            "`occupied_area`": metrics.Occupancy,
        },
    ),
    "Fitting": (
        "[Fitting](fitting.md)",
        {"`fit`": fit.FitSettings, "Each key under `estimate`": fit.Unknown},
    ),
    "Sweeping": (
        "[Sweeps](sweeps.md)",
        {"A range": Range, "`sample`": Sample, "`cluster`": Cluster},
    ),
}


def keys() -> Iterator[str]:
    yield "# Keys"
    yield "Every key of a spec. A model may have defaults of its own: `popsim check` prints them."
    for heading, (page, parts) in KEYS.items():
        yield f"## {heading}\n\n{page} explains these, with examples."
        for place, section in parts.items():
            yield f"### {place}"
            yield _table(["Key", "Meaning", "Default"], _key_rows(section))


def _key_rows(section: type[Section]) -> Iterator[list[str]]:
    meanings, described = section.meanings(), section.model_json_schema()["properties"]
    for key, field in zip(section.keys(), section.model_fields.values(), strict=True):
        forms = described[key].get("anyOf", [described[key]])
        choices = ", ".join(f"`{word}`" for form in forms for word in form.get("enum", ()))
        listed = f" One of {choices}." if choices and section is not metrics.Metrics else ""
        is_plain = isinstance(field.default, str | int | float) and field.default != ""
        default = f"`{dump({key: field.default}).partition(': ')[2].strip()}`" if is_plain else ""
        yield [f"`{key}`", meanings[key] + listed, "required" if field.is_required() else default]


def commands() -> Iterator[str]:
    yield "# Commands"
    yield "`popsim COMMAND --help` prints the same. See also [running popsim](running.md)."
    top = click.Context(cli.main, info_name="popsim")
    for heading, group in cli.GROUPS.items():
        yield f"## {heading}"
        for command in group:
            context = click.Context(command, top, command.name)
            usage = " ".join(command.collect_usage_pieces(context))
            yield f"### `{context.command_path}`\n\n    {context.command_path} {usage}"
            yield inspect.cleandoc(command.help or "").replace("\b\n", "").replace(":\n ", ":\n\n ")
            options = (each for each in command.params if isinstance(each, click.Option))
            records = filter(None, (option.get_help_record(context) for option in options))
            if rows := [[f"`{form}`", _without_notes(text)] for form, text in records]:
                yield _table(["Option", "Meaning"], iter(rows))


def _without_notes(text: str) -> str:
    """Click adds an option's bounds in brackets."""
    return re.sub(r"\s*\[[^]]*[<>]=[^]]*\]$", "", text)


def _table(headings: list[str], rows: Iterator[list[str]]) -> str:
    lines = [headings, ["---"] * len(headings), *rows]
    escaped = ([cell.replace("|", r"\|") for cell in line] for line in lines)
    return "\n".join(f"| {' | '.join(line)} |" for line in escaped)


def pages() -> dict[Path, str]:
    written = {"keys.md": keys(), "commands.md": commands()}
    return {FOLDER / name: "\n\n".join([NOTICE, *parts]) + "\n" for name, parts in written.items()}


if __name__ == "__main__":
    for path, text in pages().items():
        path.write_text(text, "utf-8")
