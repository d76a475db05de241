"""`--draws`: a fit's draws of its estimates, one for each replicate of a sweep."""

from pathlib import Path

from popsim.errors import InputError, log
from popsim.spec.experiment import Experiment
from popsim.spec.source import Override
from popsim.spec.vary import find_key, written_at
from popsim.store.fit_file import FitRecord
from popsim.store.reader import is_hdf5, opened
from popsim.sweeps.designs.request import DRAWS


def draws_of(experiment: Experiment, count: int, where: str = "--draws") -> Override:
    """The experiment's spec must be the result of a fit. An estimate that was changed stays so."""
    path = Path(experiment.source.document.name)
    if (record := _fit_in(path)) is None:
        raise InputError(
            "needs the result of a fit as the spec. Make one with `popsim fit`.", where=where
        )
    if not 2 <= count <= len(record.draws):
        raise InputError(
            f"must be from 2 to {len(record.draws):,}, which is as many as the fit keeps.",
            where=where,
        )
    columns = {}
    for (key, best), column in zip(
        record.notes["best"].items(), record.draws[:count].T, strict=True
    ):
        try:
            is_kept = written_at(experiment, find_key(experiment, key)) == best
        except InputError:  # what held it has been replaced
            is_kept = False
        if is_kept:
            columns[key] = column
        else:
            log.info("%s is set, so it is not drawn.", key)
    if not columns:
        raise InputError(
            "has nothing to draw, since every estimate is set. Remove it.", where=where
        )
    return Override(DRAWS, columns, where)


def _fit_in(path: Path) -> FitRecord | None:
    if not is_hdf5(path):
        return None
    with opened(path) as file:
        return file.fit() if file.kind == "fit" else None
