"""From a result file to an exported one, which appears whole or not at all."""

import functools
import os
from collections.abc import Sequence
from pathlib import Path

from popsim.errors import InputError, log
from popsim.export.cubes import cube_of, exportable
from popsim.export.fit_tables import FIT_TABLES, fit_table
from popsim.export.writers import WRITERS, write_csv, write_table
from popsim.formats.names import match_name
from popsim.plot.choosing import at_points
from popsim.plot.results import Selection, open_results
from popsim.store.finding import find_inputs
from popsim.system.files import write_atomically


def export_variable(
    path: Path,
    output: Path,
    variable: str | None,
    times: Sequence[float],
    points: Sequence[str],
    force: bool,
) -> None:
    where = str(output)
    if (write := WRITERS.get(output.suffix.lower())) is None:
        raise InputError(
            "is in no format that popsim exports. End it in .tif, .nc or .csv.", where=where
        )
    if not output.resolve().parent.is_dir():
        raise InputError("is in a folder that does not exist. Make the folder first.", where=where)
    with open_results([path]) as results:
        [result] = at_points(results, points)
        if table := _fit_table_named(result, variable):
            if write is not write_csv or times:
                cause = f"must be a .csv file, without --time, since {table} is a table."
                raise InputError(cause, where=where)
            writer = functools.partial(write_table, fit_table(result.file.fit(), table))
        else:
            writer = functools.partial(write, cube_of(result, variable, times))
        if output.exists():
            inputs = result.file.identity().inputs
            read = [str(path), *inputs, *find_inputs(inputs, path).moves.values()]
            if any(os.path.exists(each) and output.samefile(each) for each in read):
                raise InputError(
                    "is the result, or one of its inputs. Choose another -o.", where=where
                )
            if not output.is_file():
                raise InputError("is not an ordinary file. Choose another -o.", where=where)
            if not force:
                raise InputError(
                    "exists. Choose another -o, or replace it with --force.", where=where
                )
        write_atomically(output.resolve(), writer)
        if result.diverged:
            log.warning(
                "Some runs in %s diverged or failed, and give no values from then on.", path
            )
    if force:  # a GIS keeps the statistics of the old map there, and would colour the new by them
        output.with_name(f"{output.name}.aux.xml").unlink(missing_ok=True)


def _fit_table_named(result: Selection, variable: str | None) -> str | None:
    """A fit gives its observations unless more is said. The model's own names come first."""
    if result.file.kind != "fit" or (variable and match_name(variable, exportable(result))):
        return None
    return match_name(variable, FIT_TABLES) if variable else FIT_TABLES[0]
