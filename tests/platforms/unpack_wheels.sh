#!/usr/bin/env bash
# unpack_wheels.sh FOLDER PLATFORM...
# Unpacks the libraries that popsim and its tests need, as built for another platform, into FOLDER.
set -euo pipefail
folder=$1
shift
cd "$(dirname "$0")/../.."
python -c '
import tomllib
project = tomllib.load(open("pyproject.toml", "rb"))["project"]
print(*project["dependencies"], "colorama", "hypothesis", "netCDF4", "pytest", "pytest-xdist", sep="\n")
' | python -m pip install --quiet --upgrade --no-compile --target "$folder" --only-binary :all: \
    --python-version 3.11 "${@/#/--platform=}" --constraint constraints.txt --requirement /dev/stdin
