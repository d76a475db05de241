"""A fit's own tables, under the names by which they are exported."""

from collections.abc import Mapping

import numpy as np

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
