#!/bin/sh
# Makes the local environment in the folder $1, with the pinned versions.
set -eu
venv=$1

# A name proves nothing: python3 may be too old, and a pyenv shim fails until it is selected.
suits() {
  "$1" -c 'import ensurepip, os, sys, sysconfig
sys.exit(sys.version_info < (3, 12) or not os.path.exists(sysconfig.get_path("include") + "/Python.h"))' \
    >/dev/null 2>&1
}

find_python() {
  pyenv=${PYENV_ROOT:-$HOME/.pyenv}/versions
  for candidate in "${PYTHON:-}" python3 python3.12 python3.13 python3.14 "$pyenv"/3.*/bin/python; do
    if suits "$candidate"; then echo "$candidate"; return; fi
  done
  if command -v uv >/dev/null 2>&1; then
    candidate=$(uv python find '>=3.12' 2>/dev/null) ||
      { uv python install 3.12 >&2 && candidate=$(uv python find 3.12); } || true
    if suits "$candidate"; then echo "$candidate"; return; fi
  fi
  echo "crossdiff needs Python 3.12 or later with venv and its headers (Debian: python3-venv and" \
    "python3-dev). Install one, or name it: make PYTHON=/path/to/python" >&2
  return 1
}

if [ "$(uname -sm)" != "Linux x86_64" ]; then
  echo "The DOLFINx wheel is for Linux on x86-64. docs/install.md has the route for this machine." >&2
  exit 1
fi
if ! command -v "${CC:-cc}" >/dev/null 2>&1 && ! ${CC:-cc} --version >/dev/null 2>&1; then
  echo "crossdiff needs a C compiler (Debian: apt install gcc)." >&2
  exit 1
fi
if ! suits "$venv/bin/python"; then
  python=$(find_python)
  echo "Making $venv with $python"
  "$python" -m venv "$venv"
fi
"$venv/bin/python" -m pip install --quiet --constraint constraints.txt --editable '.[test,lint]'
# pip leaves an editable package uncompiled, which costs a tenth of a short run where Python may
# not write its own cache.
"$venv/bin/python" -m compileall -q fem
