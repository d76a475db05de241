"""Writes the made-up data of ../risk-map.md to the current folder. Needs the gis extra."""

import numpy as np
import rasterio
from rasterio.warp import transform
from scipy.ndimage import gaussian_filter

WATER, TOWN, FOREST, FIELD = 11, 21, 41, 81
CRS, WEST, NORTH, CELL = "EPSG:32633", 500_000, 5_030_000, 100

generator = np.random.default_rng(3)
rows, columns = np.indices((300, 400))
noise = sum(size * gaussian_filter(generator.normal(size=rows.shape), size) for size in (3, 12))
cover = np.choose(np.digitize(noise, [-0.6, 0]), [TOWN, FIELD, FOREST])
cover[abs(columns - 300 - 25 * np.sin(rows / 35)) < 3] = WATER
zone = abs(columns - 190) < 25

for name, values in (("cover.tif", cover), ("zone.tif", zone)):
    place = {
        "crs": CRS,
        "compress": "deflate",
        "transform": rasterio.Affine(CELL, 0, WEST, 0, -CELL, NORTH),
    }
    with rasterio.open(name, "w", "GTiff", 400, 300, 1, dtype="uint8", **place) as raster:
        raster.write(values.astype("uint8"), 1)

woods = np.argwhere((cover == FOREST) & (np.hypot(rows - 150, columns - 110) < 30))
row, column = generator.choice(woods, 10).T + 0.5
places = np.transpose(transform(CRS, "EPSG:4326", WEST + CELL * column, NORTH - CELL * row))
np.savetxt("sightings.csv", places, "%.5f", ",", header="longitude,latitude", comments="")
