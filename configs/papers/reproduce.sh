#!/usr/bin/env bash
# Redraws the figures and tables of the five sources into OUTDIR, a folder a source.
# Usage: reproduce.sh OUTDIR [SOURCE...]        It needs `popsim` on PATH.
set -euo pipefail

papers=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
outdir=${1:?Usage: reproduce.sh OUTDIR [SOURCE...]}
shift

# `compute run|sweep NAME [OPTION...]` turns NAME.yaml into NAME.h5, with its table in NAME.csv.
compute() {
    local command=$1 name=$2
    shift 2
    popsim "$command" "$specs/$name.yaml" -o "$name.h5" --force --format csv "$@" >"$name.csv"
}

# `draw NAME FILE... [OPTION...]` makes NAME.png.
draw() {
    local name=$1
    shift
    popsim plot "$@" -o "$name.png" >/dev/null
}

if [ $# -eq 1 ]; then
    paper=$1 specs=$papers/$1
    [ -f "$specs/figures.sh" ] || { echo "$1 is not a folder in $papers." >&2; exit 2; }
    mkdir -p "$outdir/$1"
    cd "$outdir/$1"
    # Warnings go to a log, since several sources are at work at once.
    trap 'status=$?; [ $status -eq 0 ] || { tail -n 5 messages.log; echo "$paper failed."; }' EXIT
    exec 2>messages.log
    # shellcheck disable=SC1091
    . "$specs/figures.sh"
    figures=(*.png)
    echo "$outdir/$1: ${#figures[@]} figures"
    exit
fi

[ $# -gt 0 ] || set -- ribeiro_araujo ximendes_cara lou_vega_ferreira mistro_rodrigues_schmid ecovirtual
printf '%s\n' "$@" | xargs -n 1 -P 3 bash "$papers/reproduce.sh" "$outdir"
