"""Specs that are written in Python, where a NumPy array or a data frame may stand for a file."""

import datetime
import io
import os
from collections.abc import Callable, Mapping
from functools import cached_property
from typing import Any

import numpy as np

from popsim.errors import InputError, KeyPath, log, placed
from popsim.formats import limits
from popsim.formats.names import fold, match_name
from popsim.formats.tables.surveys import pack_survey
from popsim.formats.yaml.document import Document, parse_document
from popsim.formats.yaml.writer import dump
from popsim.spec.inputs import SERIES_COLUMN, Inputs
from popsim.spec.merge import Merged, merge
from popsim.spec.source import Override, Source

MOST_LISTED = 10_000  # entries of a matrix that are written into the spec itself


def mapping_source(spec: Mapping[str, Any]) -> Source:
    inputs = Inputs()

    def source(storing: "_Storing") -> Source:
        # Through text, so that it meets the same limits as a file. Its lines would mean nothing.
        data = parse_document(dump(storing.plain(spec, ())), "spec").data
        return Source(Document(data, "spec", {}), "", (), inputs)

    return source(_Storing(inputs, lambda: source(_Storing(inputs))))


def overrides_of(source: Source, changes: Mapping[str, Any]) -> list[Override]:
    """As `set` gives them."""

    def override(key: str, storing: _Storing) -> Override:
        value, path = changes[key], tuple(key.split("."))
        with placed(where=f"set {key}"):
            if _is_array(value) and len(path) == 1:  # the bare name of a parameter
                path = ("params", key)
            return Override(key, storing.plain(value, path), f"set {key}")

    def outline() -> Source:
        return source.changed(*(override(key, _Storing(source.inputs)) for key in changes))

    storing = _Storing(source.inputs, outline)
    return [override(key, storing) for key in changes]


def plain_data(value: Any) -> Any:
    """Python's and NumPy's containers, numbers and paths, as YAML would give them."""
    if isinstance(value, Mapping):
        return {str(key): plain_data(item) for key, item in value.items()}
    if isinstance(value, np.ndarray | np.generic):
        return value.tolist()
    if isinstance(value, list | tuple | range):
        return [plain_data(item) for item in value]
    return os.fspath(value) if isinstance(value, os.PathLike) else value


def _is_array(value: Any) -> bool:
    return hasattr(value, "__array__") and np.ndim(value) > 0


class _Storing:
    """What an array means depends on the model and the space, which the `outline` has.

    Without one, each array is left as a 0, which makes such an outline.
    """

    def __init__(self, inputs: Inputs, outline: Callable[[], Source] | None = None) -> None:
        self.inputs, self.outline = inputs, outline
        self.declares_classes = False

    @cached_property
    def merged(self) -> Merged:
        assert self.outline is not None
        with (source := self.outline()).locating():
            return merge(source)

    def plain(self, value: Any, at: KeyPath) -> Any:
        words = [fold(str(step)) for step in at]
        if words == ["fit", "data"] and _is_frame(value):
            return {"file": self.inputs.store(_packed_frame(value)) if self.outline else "data"}
        if isinstance(value, Mapping):
            self.declares_classes |= words == ["model"] and "classes" in map(fold, map(str, value))
            return {str(key): self.plain(item, (*at, key)) for key, item in value.items()}
        if isinstance(value, list | tuple):
            return [self.plain(item, (*at, index)) for index, item in enumerate(value)]
        return self._array(value, words, at) if _is_array(value) else plain_data(value)

    def _array(self, value: Any, words: list[str], at: KeyPath) -> Any:
        match words:
            # With classes, a list in the declaration is what says that a parameter is over them.
            case ["model", "params", _] | ["model", "params", _, "default"]:
                if not self.declares_classes:
                    return self._parameter(value, at[2], at)
            case ["params" | "define", _]:
                return self._parameter(value, at[1], at)
            case ["initial" | "history", _] if self.outline and self._has_classes(at[1]):
                if np.ndim(value) > 1:
                    return [self._as_file(each, at) for each in value]
            case ["initial" | "history", _] | ["space", "mask"] | ["events", _, "where"]:
                return self._as_file(value, at)
            case ["initial" | "history", _, key] if key not in ("width", "centre", "at"):
                return self._as_file(value, at)
        return np.asarray(value).tolist()

    def _has_classes(self, written: str | int) -> bool:
        return bool(match_name(str(written), self.merged.model.overs))

    def _parameter(self, value: Any, written: str | int, at: KeyPath) -> Any:
        """Its entries, if it has classes; a series, if there is no space; or else a raster."""
        if not self.outline:
            return 0
        if self._has_classes(written):
            is_large = np.ndim(value) == 2 and np.size(value) > MOST_LISTED
            return self._as_file(value, at) if is_large else np.asarray(value).tolist()
        model, has_space = self.merged.model, self.merged.settings.space != "none"
        if ("space",) not in self.merged.given:  # which a raster then gives it
            has_space |= bool(model.declaration.dispersal or model.transports or model.rules)
        if has_space or np.ndim(value) > 1:
            return self._as_file(value, at)
        log.info("There is no space, so the array of %s has a value for each step.", written)
        return {**self._as_file(value, at), "column": SERIES_COLUMN}

    def _as_file(self, value: Any, at: KeyPath) -> Any:
        if not self.outline:
            return 0 if at[0] != "space" else None
        array = value if np.ma.isMaskedArray(value) else np.asarray(value)
        if array.dtype.kind not in "biuf":
            raise InputError(f"must be an array of real numbers, not of {array.dtype.name}.", at)
        array, data = np.ma.filled(array.astype("<f8"), np.nan), io.BytesIO()
        np.save(data, np.ascontiguousarray(array))
        return {"file": self.inputs.store(data.getvalue())}


def _is_frame(value: Any) -> bool:
    if isinstance(value, Mapping):
        return not any(isinstance(item, str | os.PathLike) for item in value.values())
    return not isinstance(value, str | os.PathLike) and value is not None


def _packed_frame(frame: Any) -> bytes:
    """A data frame of pandas or Polars, a record array, or a mapping of columns."""
    if any(getattr(getattr(frame, "index", None), "names", ())):
        frame = frame.reset_index(drop=set(frame.index.names) <= set(frame.columns))
    names = getattr(getattr(frame, "dtype", None), "names", None) or getattr(frame, "columns", None)
    names = list(frame if isinstance(frame, Mapping) else () if names is None else names)
    columns = [frame[name] for name in names]
    texts = {
        str(name): list(map(_cell, column))
        for name, column in zip(names, columns, strict=True)
        if np.ndim(column) == 1
    }
    lengths = set(map(len, texts.values()))
    if len(texts) != len(names) or len(lengths) != 1 or not 0 < max(lengths) <= limits.TABLE_ROWS:
        raise InputError(
            f"must be a data frame of 1 to {limits.TABLE_ROWS:,} rows whose columns have different "
            "names, a mapping of equally long columns, or a path.",
            ("fit", "data"),
        )
    return pack_survey(texts)


def _cell(value: Any) -> str:
    if isinstance(value, np.datetime64):
        value = value.astype("datetime64[s]").item()
    if isinstance(value, datetime.timedelta | np.timedelta64):
        value = value / np.timedelta64(1, "D")
    if isinstance(value, float | np.floating):
        return repr(float(value)).removesuffix(".0")
    return "" if value is None or value is np.ma.masked else " ".join(str(value).split())
