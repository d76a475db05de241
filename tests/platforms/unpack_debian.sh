#!/usr/bin/env bash
# unpack_debian.sh FOLDER PACKAGE...
# Unpacks Debian's packages, and all that they depend on, into FOLDER/root.
set -euo pipefail
folder=$1 apt=$1/apt
shift
mkdir -p "$apt"/{lists,archives}/partial
touch "$apt/status"
options=(-qq -o "Dir::State=$apt" -o "Dir::State::status=$apt/status" -o "Dir::Cache=$apt")
options+=(-o APT::Architectures=amd64,arm64 -o APT::Sandbox::User="$(id -un)")
apt-get "${options[@]}" update
apt-get "${options[@]}" install --download-only --no-install-recommends --yes "$@"
for package in "$apt"/archives/*.deb; do
    dpkg --extract "$package" "$folder/root"
done
