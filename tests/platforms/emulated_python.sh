#!/usr/bin/env bash
# emulated_python.sh FOLDER ARCHITECTURE PROCESSOR
# Makes FOLDER/python: Debian 12's Python for arm64 or amd64, under QEMU, with popsim's libraries.
# It needs an x86-64 Debian 12, but no root, and changes nothing outside FOLDER.
set -euo pipefail
here=$(dirname "$(realpath "$0")") folder=$(realpath -m "$1") architecture=$2 processor=$3
machine=$([ "$architecture" = arm64 ] && echo aarch64 || echo x86_64)

bash "$here/unpack_debian.sh" "$folder" qemu-user-static {python3.11,libstdc++6}:"$architecture"
bash "$here/unpack_wheels.sh" "$folder/site" manylinux{_2_28,_2_27,2014}_"$machine"

# -0 makes this script sys.executable, so that the processes that a test starts are emulated too.
cat >"$folder/python" <<END
#!/bin/sh
unset OPENBLAS_CORETYPE # which would be the host's
export PYTHONHOME="$folder/root/usr" PYTHONPATH="\${PYTHONPATH:+\$PYTHONPATH:}$here/../..:$folder/site"
exec "$folder/root/usr/bin/qemu-$machine-static" -cpu $processor -L "$folder/root" -0 "\$0" \\
    "$folder/root/usr/bin/python3.11" "\$@"
END
chmod +x "$folder/python"
