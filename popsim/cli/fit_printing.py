"""A fit on standard output, or several that are compared."""

import csv
import math
import sys
from collections.abc import Iterator, Sequence
from pathlib import Path
from typing import Any

from popsim.cli.messages import printable, say
from popsim.cli.printing import chosen_style, class_labels, csv_text, say_warnings, to_json
from popsim.cli.summary import aligned, metric_lines, readable
from popsim.errors import InputError
from popsim.store.reader import opened

Row = dict[str, Any]
METHODS = {"likelihood": "maximum likelihood", "posterior": "the posterior"}
OF_THE_WHOLE = ("log_likelihood", "aic", "observations")
FIGURES = {"value": 5, "se": 3, "low": 4, "high": 4}


def print_fit(file: str, style: str | None) -> str:
    """Gives the status of the best fit's run."""
    row, style = _read(file)[0], chosen_style(style)
    if style == "json":
        print(to_json(row))
    elif style == "csv":
        whole = {key: row[key] for key in OF_THE_WHOLE} | {"warnings": _codes(row)}
        _write_csv(
            [
                {"model": row["model"], "estimate": key, **own, **whole}
                for key, own in row["estimates"].items()
            ]
        )
    else:
        print(printable("\n".join(_summary(row))))
    sys.stdout.flush()
    say_warnings(row)
    return row["status"]


def print_comparison(files: Sequence[str], style: str | None) -> None:
    """The least AIC first."""
    rows, notes = zip(*map(_read, files), strict=True)
    for row, own in zip(rows, notes, strict=True):
        if own["data"] != notes[0]["data"]:
            cause = f"is fitted to other data than {files[0]}"
            if row["observations"] != rows[0]["observations"]:
                cause += f" ({row['observations']:,} values, and not {rows[0]['observations']:,})"
            advice = "Fit both to the same rows and columns, on the same scale."
            if own["one_step"] != notes[0]["one_step"]:
                advice = "one_step scores no first row, so leave that out of the other with `rows`."
            raise InputError(
                f"{cause}, so their AICs cannot be compared. {advice}", where=row["output"]
            )
    least = min(row["aic"] for row in rows)
    total = sum(math.exp((least - row["aic"]) / 2) for row in rows)
    ranked = [
        {
            **row,
            "delta_aic": row["aic"] - least,
            "aic_weight": math.exp((least - row["aic"]) / 2) / total,
        }
        for row in sorted(rows, key=lambda row: row["aic"])
    ]
    brief = [
        {"output": row["output"], "model": row["model"], "estimated": len(row["estimates"])}
        | {key: row[key] for key in (*OF_THE_WHOLE[:2], "delta_aic", "aic_weight")}
        | {"warnings": _codes(row)}
        for row in ranked
    ]
    if (style := chosen_style(style)) == "json":
        print("\n".join(map(to_json, ranked)))
    elif style == "csv":
        _write_csv(brief)
    else:
        cells = [
            (k, [f"{r[k]:.2f}" if isinstance(r[k], float) else str(r[k]) for r in brief])
            for k in brief[0]
        ]
        print(
            printable(
                "\n".join(
                    [
                        f"{len(rows)} fits to the same {rows[0]['observations']:,} observations",
                        "",
                        *aligned(cells),
                    ]
                )
            )
        )
    sys.stdout.flush()
    if (
        len({frozenset(column["counts"] for column in own["columns"].values()) for own in notes})
        > 1
    ):
        say(
            "warning: Some of these give a count its chance, and others a density. Those compare "
            "only roughly, and only if the counts are large."
        )


def _read(file: str) -> tuple[Row, Row]:
    """As it is printed, and its notes."""
    with opened(Path(file)) as stored:
        if stored.kind != "fit":
            raise InputError(
                f"is a {stored.kind}, and only fits are compared. Show it by itself.", where=file
            )
        return stored.fit_row() | {"output": file}, stored.fit_notes()


def _codes(row: Row) -> str:
    return " ".join(dict.fromkeys(warning["code"] for warning in row["warnings"]))


def _write_csv(rows: Sequence[Row]) -> None:
    csv.writer(sys.stdout, lineterminator="\n").writerows(
        [rows[0], *(map(csv_text, row.values()) for row in rows)]
    )


def _summary(row: Row) -> Iterator[str]:
    estimates = row["estimates"]
    yield f"{row['model']}: {METHODS[row['method']]}, from {row['observations']:,} observations"
    yield ""
    cells = [
        {key: _rounded(key, value) for key, value in own.items()} for own in estimates.values()
    ]
    columns = [
        ("estimate", list(estimates)),
        *((key, [own[key] for own in cells]) for key in ("value", "se")),
    ]
    columns.append(("95% interval", [f"{own['low']} to {own['high']}" for own in cells]))
    columns += [(key, [own[key] for own in cells]) for key in ("r_hat", "ess") if key in cells[0]]
    yield from aligned(columns)
    yield ""
    yield f"  log-likelihood {row['log_likelihood']:.3f}, AIC {row['aic']:.2f}"
    yield ""
    yield f"The best fit's run: {row['status']}"
    yield from metric_lines(row, class_labels(row["output"]))


def _rounded(key: str, value: float | None) -> str:
    if value is None or key in FIGURES:
        return readable(value and float(f"{value:.{FIGURES[key]}g}"))
    return f"{value:.3f}" if key == "r_hat" else f"{value:,.0f}"
