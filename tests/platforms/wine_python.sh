#!/usr/bin/env bash
# wine_python.sh FOLDER
# Makes FOLDER/python: conda-forge's Python for Windows, under Wine, with popsim's libraries.
# It needs micromamba, and Debian's wine64 and gcc-mingw-w64-x86-64-win32.
set -euo pipefail
here=$(dirname "$(realpath "$0")") folder=$(realpath -m "$1")

micromamba create --quiet --yes --prefix "$folder/root" --platform win-64 -c conda-forge python=3.11
bash "$here/unpack_wheels.sh" "$folder/root/Lib/site-packages" win_amd64

WINEPREFIX=$folder/prefix WINEDEBUG=-all /usr/lib/wine/wine64 wineboot --init

# Wine 8 lacks this function, which pydantic needs.
x86_64-w64-mingw32-gcc -shared -o "$folder/root/bcryptprimitives.dll" -x c - -ladvapi32 <<'END'
#include <windows.h>
#include <ntsecapi.h>
__declspec(dllexport) BOOL WINAPI ProcessPrng(PBYTE data, SIZE_T size) { return RtlGenRandom(data, size); }
END

# The C runtime is Microsoft's own, which comes with that Python, and not Wine's.
cat >"$folder/python" <<END
#!/bin/sh
export WINEPREFIX="$folder/prefix" WINEDEBUG=-all PYTHONPATH="Z:$here/../.." LANG=C.UTF-8
export WINEDLLOVERRIDES="ucrtbase,msvcp140,vcruntime140,vcruntime140_1=n,b;winedbg.exe=d"
exec /usr/lib/wine/wine64 "$folder/root/python.exe" "\$@"
END
chmod +x "$folder/python"
