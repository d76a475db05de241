"""A fit's own tables, under the names by which they are exported."""

from collections.abc import Mapping

import numpy as np

from popsim.store.fit_file import FitRecord

FIT_TABLES = ("observations", "estimates", "curves", "profiles", "draws")
FIRST_COLUMNS = ("key", "column", "line", "series", "time", "x", "y", "value")


def fit_table(record: FitRecord, name: str) -> Mapping[str, np.ndarray]:
    if name == "draws":
        return dict(zip(record.summary["estimates"], record.draws.T, strict=True))
    table = record.tables[name.removesuffix("s")]
    return {key: table[key] for key in (*FIRST_COLUMNS, *table) if key in table}
