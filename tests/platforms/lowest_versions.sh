#!/usr/bin/env bash
# Runs the tests with each of popsim's libraries at the lowest version that pyproject.toml allows.
set -euo pipefail
folder=$PWD/build/lowest
python -m venv --clear "$folder"
python -c '
import re, tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
for wanted in project["dependencies"] + sum(project["optional-dependencies"].values(), []):
    if bound := re.match(r"([\w-]+).*?>=([\d.]+)", wanted):
        print(f"{bound[1]}=={bound[2]}")
' >"$folder/lowest.txt"
"$folder/bin/python" -m pip install --quiet -c "$folder/lowest.txt" -e ".[dev,cluster,gis,explore]"
OPENBLAS_NUM_THREADS=1 "$folder/bin/pytest" -q -n 2 --dist worksteal
