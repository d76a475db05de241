"""Format 1: attributes, named axes and coordinates. See docs/reference/result-file.md."""

import json
import platform
import re
from collections.abc import Collection, Mapping, Sequence
from typing import Any

import h5py
import numpy as np

from popsim.dynamics.components import component_names
from popsim.errors import InputError
from popsim.formats.rasters.reference_systems import cf_units
from popsim.formats.yaml.writer import dump
from popsim.native.loader import COMPILERS, compiles
from popsim.space.classes import ClassSet
from popsim.space.grid import Grid
from popsim.spec.experiment import Experiment
from popsim.spec.places import site_index
from popsim.store.identity import Identity
from popsim.store.recording import Array, ensemble_arrays
from popsim.system import machine
from popsim.version import VERSION

FORMAT = 1
LIBRARIES = ("numpy", "scipy", "numba", "llvmlite", "h5py")
TEXT = h5py.string_dtype()
LIST_AXES = ("warning", "equilibrium", "bifurcation", "branch")
# Names that the file needs for itself, apart from those of the metrics.
RESERVED = (
    *LIST_AXES,
    "time",
    "step",
    "probe",
    "front",
    "cell",
    "arrival_time",
    "spatial_ref",
    "habitat",
    "replicate",
    "point",
    "point_status",
    "runs",
    "convergence",
    "eigenvalue",
)


ENSEMBLE_COUNT = "ensemble_count"
COMPONENT = "component"  # the axis over each class of each variable
OF = "classes_of"  # on a dataset with a last axis over classes: whose, or "" for all variables
CLASS_AXES = "class_axes"  # at the root: the axis of each of those, and the axes of parameters


def check_names(experiment: Experiment, metrics: Collection[str]) -> None:
    variables = experiment.model.variables
    derived = {f"{kind}_{v}" for kind in ("total", "mean", "probe") for v in variables}
    derived |= {
        *ensemble_arrays(experiment),
        *[ENSEMBLE_COUNT] * bool(experiment.settings.record.ensemble),
        *(name.removeprefix("final_") for name in metrics if name.startswith("final_occupied")),
    }
    lists = tuple(f"{name}_" for name in LIST_AXES) + ("sensitivity_",) * ("sensitivity" in metrics)
    derived |= {COMPONENT} if "growth_rate" in metrics else set()
    for variable in variables if experiment.model.form != "automaton" else ():
        if variable in {*RESERVED, *metrics, *derived} or variable.startswith(lists):
            cause = f"calls a variable {variable}, a name that result files use. Rename it."
            raise experiment.source.locate(InputError(cause, ("model",)))
    taken = {*RESERVED, *metrics, *derived, "maximum", "transition", COMPONENT}
    for name in experiment.model.sets:
        if name in taken or name.startswith((*lists, "sensitivity_", "transition_", "replicate_")):
            cause = "is a name that result files use. Rename it."
            raise experiment.source.locate(InputError(cause, ("model", "classes", name)))


def describe_root(file: h5py.File, identity: Identity, status: str, elapsed: float) -> None:
    used = [name for name in LIBRARIES if compiles() or name not in COMPILERS]
    file.attrs.update(
        popsim_format=FORMAT,
        popsim_version=VERSION,
        kind=identity.kind,
        spec=dump(identity.spec),
        status=status,
        input_hashes=json.dumps(identity.input_hashes),
        sidecar_hashes=json.dumps(identity.sidecar_hashes),
        libraries=json.dumps({"python": platform.python_version(), **machine.versions(*used)}),
        cpu=machine.processor(),
        elapsed_seconds=elapsed,
    )
    if identity.part:
        file.attrs["part"] = identity.part


def add_axis(file: h5py.File, name: str, values: Any = None) -> None:
    """A coordinate. Without `values`, the dataset of that name is already there."""
    if values is not None:
        add_dataset(file, name, np.asarray(values), ())
    file[name].make_scale(name)


def add_dataset(
    file: h5py.Group, name: str, values: np.ndarray, dims: Sequence[str]
) -> h5py.Dataset:
    """gzip, since the netCDF library knows no faster filter."""
    text = values.dtype.kind in "OU"
    packed: dict[str, Any] = (
        {"compression": 1, "shuffle": True} if values.size > 4096 and not text else {}
    )
    data = values.astype(object) if text else values
    dataset = file.create_dataset(name, values.shape, TEXT if text else values.dtype, **packed)
    if values.size:
        dataset[...] = data
    attach(dataset, dims)
    return dataset


def add_class_axes(file: h5py.File, experiment: Experiment) -> None:
    model = experiment.model
    for each in model.sets.values():
        _add_class_axis(file, each)
    axes = {v: classes.name for v in model.variables if (classes := model.over(v).classes)}
    if experiment.settings.metrics.growth_rate:
        axes[""] = (
            next(iter(axes.values())) if len(axes) == len(model.variables) == 1 else COMPONENT
        )
    if axes.get("") == COMPONENT:
        names = [name for variable in model.variables for name in component_names(model, variable)]
        add_axis(file, COMPONENT, np.array(names, object))
    over = {
        key: each
        for key, each in experiment.overs.items()
        if key in experiment.names - model.variables.keys() - model.sets.keys()
    }
    of_parameters = {f"params.{key}": [s.name for s in sets if s] for key, sets in over.items()}
    if axes or of_parameters:
        file.attrs[CLASS_AXES] = json.dumps(axes | of_parameters)


def attach_classes(file: h5py.File) -> None:
    """Last of all, to the lists that have a value for each class."""
    axes = json.loads(file.attrs.get(CLASS_AXES, "{}"))
    for dataset in [item for item in file.values() if OF in item.attrs]:
        axis, length = axes.get(dataset.attrs[OF], ""), dataset.shape[-1]
        # The models of a sweep may differ in their classes, and lists that are all null have none.
        if not axis or len(file[axis]) != length:
            axis = f"{COMPONENT}_of_{length}"
            if axis not in file:
                add_axis(file, axis, np.arange(length))
        dataset.dims[dataset.ndim - 1].attach_scale(file[axis])


def _add_class_axis(file: h5py.File, classes: ClassSet) -> None:
    """Labelled by the names, by the trait's midpoints, or else by the positions."""
    names = classes.names
    labels = np.array(names, object) if names else classes.values()
    if names and all(re.fullmatch("0|[1-9][0-9]{0,17}", name) for name in names):
        labels = labels.astype(np.int64)
    add_axis(file, classes.name, labels if names or classes.ends else labels.astype(np.int64))
    if classes.ends:
        file[classes.name].attrs["cell_size"] = classes.width


def attach(dataset: h5py.Dataset, dims: Sequence[str]) -> None:
    for index, dim in enumerate(dims):
        dataset.dims[index].attach_scale(dataset.file[dim])


def dims_of(dataset: h5py.Dataset) -> tuple[str, ...]:
    return tuple(dim[0].name.removeprefix("/") for dim in dataset.dims if len(dim))


def describe_arrays(file: h5py.File, experiment: Experiment, arrays: Mapping[str, Array]) -> None:
    """Name the axes of what was recorded. `step`, `time` and a sweep's axes must be there."""
    grid, model = experiment.grid, experiment.model
    dims = {dim for array in arrays.values() for dim in array.dims}
    on_grid = "x" in dims and bool(grid.shape)
    for axis in grid.axes if on_grid else ():
        add_axis(file, axis, grid.centres(axis))
        file[axis].attrs.update(axis=axis.upper(), cell_size=grid.dx)
    if "probe" in dims:
        sites = np.array([site_index(site, grid) for site in experiment.settings.record.probes])
        add_axis(file, "probe", np.arange(len(sites)))
        for axis, cells in zip(grid.axes, sites.T, strict=True):
            add_dataset(file, f"probe_position_{axis}", grid.centres(axis)[cells], ["probe"])
    if on_grid and experiment.habitat is not None:
        add_dataset(file, "habitat", experiment.habitat.astype(np.int8), grid.axes)
    if on_grid and grid.crs:
        _georeference(file, grid, [name for name, array in arrays.items() if "x" in array.dims])
    for name, array in arrays.items():
        if array.dims == (name,):
            continue
        attach(file[name], array.dims)
        if name in model.variables and model.variables[name].about:
            file[name].attrs["long_name"] = model.variables[name].about.replace("\0", "")
    if "cell" in arrays:
        names = list(model.variables)
        values = np.arange(len(names), dtype=np.int8)
        file["cell"].attrs.update(states=names, flag_values=values, flag_meanings=" ".join(names))


def _georeference(file: h5py.File, grid: Grid, fields: Sequence[str]) -> None:
    """As the CF conventions have it, with the additions that GDAL and rioxarray look for."""
    file.attrs["crs"] = grid.crs
    for axis in grid.axes:
        file[axis].attrs["standard_name"] = f"projection_{axis}_coordinate"
        if units := cf_units(grid.crs):
            file[axis].attrs["units"] = units
    # Readers need the transform where a single row or column does not show the size of a cell.
    a, b, c, d, e, f = grid.transform
    transform = " ".join(repr(float(n)) for n in (c, a, b, f, d, e))  # in GDAL's order
    mapping = add_dataset(file, "spatial_ref", np.array(0, np.int8), ())
    mapping.attrs.update(crs_wkt=grid.crs, spatial_ref=grid.crs, GeoTransform=transform)
    for name in (*fields, *["habitat"] * ("habitat" in file)):
        # As a coordinate, spatial_ref stays with a field that is taken out of its dataset.
        file[name].attrs.update(grid_mapping="spatial_ref", coordinates="spatial_ref")
