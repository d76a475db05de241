"""Results on standard output: a readable table, JSON Lines or CSV."""

from __future__ import annotations

import csv
import json
import sys
from collections.abc import Iterator, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popsim.cli.messages import printable, say
from popsim.cli.summary import Labels, summary

if TYPE_CHECKING:
    from popsim.metrics.outcomes import Outcomes

ROWS_AT_ONCE = 4096
to_json = json.JSONEncoder(allow_nan=False).encode


def chosen_style(style: str | None) -> str:
    return style or ("table" if sys.stdout.isatty() else "json")


def print_run(outcomes: Outcomes, output: str, style: str | None) -> None:
    row = {**next(outcomes.rows()), "output": output}
    style = chosen_style(style)
    if style == "json":
        print(to_json(row))
    elif style == "csv":
        csv.writer(sys.stdout, lineterminator="\n").writerows(csv_rows(outcomes, 0, 1))
    else:
        print(printable("\n".join(summary(row, class_labels(output)))))
    sys.stdout.flush()
    say_warnings(row)


def say_warnings(row: Mapping[str, Any]) -> None:
    for warning in row["warnings"]:
        kind = "error" if warning["code"] in ("diverged", "failed") else "warning"
        say(f"{kind}: {warning['message']}")


def class_labels(result: str) -> Labels:
    from popsim.store.reader import opened

    with opened(Path(result)) as stored:
        return stored.class_labels()


def csv_rows(outcomes: Outcomes, start: int, stop: int) -> Iterator[Sequence[Any]]:
    """These runs, after the header if the first run is one of them.

    A parameter keeps its prefix only where its bare name is taken.
    """
    from popsim.metrics.outcomes import STORED_ONLY, python_values
    from popsim.metrics.sweeps.table import LABELS

    columns = {"model": outcomes.model, "status": outcomes.status}
    columns |= {k: c for k, c in outcomes.points.items() if not k.startswith("params.")}
    if outcomes.replicates is not None:
        columns["replicate"] = outcomes.replicates
    taken = {*columns, *outcomes.metrics, "replicate", "warnings", "output"}
    columns |= {f"params.{k}" if k in taken else k: c for k, c in outcomes.params.items()}
    # And so does a label.
    bare = {k: k.removeprefix(LABELS) for k in columns}
    columns = {k if bare[k] in {*taken, *columns} else bare[k]: c for k, c in columns.items()}
    columns |= {k: c for k, c in outcomes.metrics.items() if k not in STORED_ONLY}
    if start == 0 < stop:
        yield [*map(csv_text, columns), "warnings"]
    for first in range(start, stop, ROWS_AT_ONCE):
        last = min(first + ROWS_AT_ONCE, stop)
        cells = []
        for name, column in columns.items():
            kind = outcomes.kinds.get(name, "number")
            values = python_values(column[first:last], kind)
            plain = column.dtype != object and kind != "flag"
            cells.append(values if plain else list(map(csv_text, values)))
        notices = (outcomes.warnings.get(run, ()) for run in range(first, last))
        codes = [csv_text(" ".join(notice.code for notice in each)) for each in notices]
        yield from zip(*cells, codes, strict=True)


def csv_text(value: Any) -> Any:
    """As both R and pandas read it, and never as a spreadsheet formula."""
    if isinstance(value, bool):
        return "TRUE" if value else "FALSE"
    if isinstance(value, list | dict):
        return to_json(value)
    if isinstance(value, str):
        from popsim.formats.text import as_csv_text

        return as_csv_text(printable(value))
    return value
