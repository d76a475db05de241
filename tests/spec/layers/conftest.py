import numpy as np
import pytest
import rasterio


@pytest.fixture
def geotiff(tmp_path):
    """Writes a raster, by default with cells of 100 m in UTM zone 33, and gives its path."""

    def write(name, values, cell=100, corner=(500_000, 5_000_000), crs="EPSG:32633", **options):
        values = np.array(values, float, ndmin=3)
        transform = rasterio.Affine(cell, 0, corner[0], 0, -cell, corner[1])
        driver, (count, rows, columns) = options.pop("driver", "GTiff"), values.shape
        layout = columns, rows, count, crs, transform, "float64"
        with rasterio.open(tmp_path / name, "w", driver, *layout, **options) as dataset:
            dataset.write(values)
        return str(tmp_path / name)

    return write


@pytest.fixture
def copied(record):
    """The result of a model whose next state is its parameter K."""
    spec = "{model: {state: N, params: {K: 0}, next: {N: K}}, initial: {N: 0}, steps: 1}"
    return lambda **changes: record(spec, **changes)
