"""A fit's own tables, as CSV."""

import csv
import io
from collections.abc import Mapping
from typing import IO

import numpy as np

from popsim.formats.text import as_csv_text
from popsim.store.fit_file import FitRecord

FIT_TABLES = ("observations", "estimates", "curves", "profiles", "draws")


def fit_table(record: FitRecord, name: str) -> Mapping[str, np.ndarray]:
    if name == "draws":
        return dict(zip(record.summary["estimates"], record.draws.T, strict=True))
    table = record.tables[name.removesuffix("s")]
    first = [
        key
        for key in ("key", "column", "line", "series", "time", "x", "y", "value")
        if key in table
    ]
    return {key: table[key] for key in (*first, *table)}


def write_table(table: Mapping[str, np.ndarray], file: IO[bytes]) -> None:
    """Null is an empty cell."""
    text = io.TextIOWrapper(file, "utf-8", newline="")
    writer = csv.writer(text, lineterminator="\n")
    for row in (table, *zip(*(column.tolist() for column in table.values()), strict=True)):
        writer.writerow(as_csv_text(v) if isinstance(v, str) else "" if v != v else v for v in row)
    text.detach()
