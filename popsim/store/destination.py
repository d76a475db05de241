"""The name under which a command or a function is asked to write."""

import os
from pathlib import Path

from popsim.errors import InputError
from popsim.spec.fingerprints import find_sidecars
from popsim.spec.source import Source
from popsim.store.reader import is_fit, is_hdf5


def file_to_write(name: str | os.PathLike[str], example: str = "result.h5") -> Path:
    """The path of a file. `Path` alone would take "results/" for a file called results."""
    text = os.fspath(name)
    if "\0" in text:
        raise InputError("is not a possible file name.", where=ascii(text))
    if os.path.basename(text) in ("", os.curdir, os.pardir):
        advice = f"Name a file, such as {os.path.join(text, example)}"
        advice += "." if os.path.isdir(text or os.curdir) else ", and make its folder first."
        raise InputError(f"names a folder. {advice}", where=text or "The output")
    return Path(text)


def spare_inputs(output: Path, source: Source, *tables: str, refits: bool = False) -> None:
    """Not even `--force` replaces a file that is read. A result may replace itself, but a forecast
    may not replace its fit."""
    if not os.path.exists(output):
        return
    inputs = [Path(name) for _, name in source.inputs.contents]
    inputs += [sidecar for path in inputs for sidecar in find_sidecars(path).values()]
    inputs += map(Path, filter(None, tables))
    if os.path.isfile(spec := Path(source.document.name)) and (
        not is_hdf5(spec) or (is_fit(spec) and not refits)
    ):
        inputs.append(spec)
    if any(os.path.exists(path) and output.samefile(path) for path in inputs):
        raise InputError("is an input of this run. Choose another -o.", where=str(output))
