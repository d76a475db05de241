"""What a result offers in Python beyond its numbers: its arrays and its figures."""

from __future__ import annotations

import io
import shutil
import tempfile
import weakref
from collections.abc import Callable, Mapping, Sequence
from pathlib import Path
from typing import TYPE_CHECKING, Any

from popsim.errors import PopsimError
from popsim.store.reader import opened

if TYPE_CHECKING:
    import xarray
    from matplotlib.figure import Figure


class Backing:
    """A result's file. Without a `path` it is a temporary one, written when first needed."""

    def __init__(
        self, path: Path | None = None, write: Callable[[Path], object] | None = None
    ) -> None:
        self._path, self._write = path and path.absolute(), write
        self.dataset: xarray.Dataset | None = None

    @property
    def path(self) -> Path:
        if self._path is None:
            assert self._write is not None
            folder = tempfile.mkdtemp(prefix="popsim-")
            weakref.finalize(self, shutil.rmtree, folder, ignore_errors=True)
            self._write(path := Path(folder, "result.h5"))
            self._path, self._write = path, None
        return self._path


class Viewable:
    """The backing is no field, so a result is still compared, copied and pickled as plain data."""

    __slots__ = ("_backing",)

    def __getstate__(self) -> dict[str, Any]:
        return vars(self)

    @property
    def dataset(self) -> xarray.Dataset:
        """All that its file holds, or would hold, in memory. A run without a file is made again."""
        if (backing := backing_of(self)).dataset is None:
            with open_dataset(backing.path) as dataset:
                backing.dataset = dataset.load()
        return backing.dataset

    def plot(
        self,
        kind: str | None = None,
        *,
        variable: str | Sequence[str] = (),
        times: float | Sequence[float] = (),
        between: tuple[float, float] | None = None,
        metric: str | Sequence[str] = (),
        x: str | None = None,
        at: Mapping[str, Any] | None = None,
        log: bool = False,
        title: str | None = None,
    ) -> Figure:
        """The Matplotlib figure that `popsim plot` draws with these options."""
        import numpy as np

        from popsim.plot import choosing, images
        from popsim.plot.kinds import KINDS
        from popsim.plot.request import Request, pick
        from popsim.plot.results import open_results

        variables, metrics, frames = (
            tuple(np.ravel(each).tolist()) for each in (variable, metric, times)
        )
        kind = kind and pick(kind, KINDS, "kind")
        request = Request(kind, variables, metrics, x, frames, between, log=log, title=title)
        points = [
            f"{key}={','.join(map(str, np.ravel(values)))}" for key, values in (at or {}).items()
        ]
        with (
            open_results([backing_of(self).path]) as results,
            images.drawn(choosing.at_points(results, points), request) as sheet,
        ):
            sheet.figure.draw_without_rendering()  # which makes the ticks, while the style holds
        figure: Any = sheet.figure

        def for_notebooks() -> bytes:
            figure.savefig(image := io.BytesIO(), format="png")
            return image.getvalue()

        figure._repr_png_ = for_notebooks
        return figure


def backed(result: Any, backing: Backing) -> Any:
    object.__setattr__(result, "_backing", backing)
    return result


def backing_of(result: Any) -> Backing:
    if not hasattr(result, "_backing"):
        if getattr(result, "replicate", None) is not None:
            raise PopsimError(
                "This is one run of a sweep. Use the `dataset` or `plot` of the whole sweep."
            )
        if not result.output:
            raise PopsimError("This copy of a result has no file. Give the run an output.")
        backed(result, Backing(Path(result.output)))
    return result._backing


def open_dataset(path: Path) -> xarray.Dataset:
    import xarray

    with opened(path):
        return xarray.open_dataset(path, engine="h5netcdf")
