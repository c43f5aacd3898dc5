#!/usr/bin/env bash
# Creates .venv, installs the package and builds the kernels, unless that is up to date.
# Usage: tools/setup.sh [EXTRA], where EXTRA is one of the extras that docs/install.md lists.
# PYTHON chooses the interpreter.
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
extra=${1:-}
python=${PYTHON:-python3}

fail() {
  echo "error: $1" >&2
  exit 1
}

sources=$({
  pwd
  find pyproject.toml setup.py constraints.txt kernels -type f -exec cksum {} + | LC_ALL=C sort
} | cksum)
stamp=.venv/installed${extra:+-$extra}
[[ -f $stamp && $(<"$stamp") == "$sources" ]] && exit 0

command -v "${CC:-cc}" >/dev/null || command -v gcc >/dev/null ||
  fail "there is no C compiler; install gcc or clang"
if ! .venv/bin/pip --version >/dev/null 2>&1; then
  "$python" -c 'import sys; sys.exit(sys.version_info < (3, 11))' ||
    fail "$python is missing or older than 3.11; set PYTHON to a newer one"
  "$python" -m venv --clear .venv ||
    fail "$python cannot create .venv; on Debian and Ubuntu, install python3-venv"
fi
echo "Installing into .venv and building the kernels, which takes a few minutes." >&2
# Python compiles the few modules that are used when they are first imported, unless it may not.
[[ -n ${PYTHONDONTWRITEBYTECODE:-} ]] && bytecode=--compile || bytecode=--no-compile
if ! .venv/bin/pip install $bytecode --constraint constraints.txt \
  --editable ".${extra:+[$extra]}" >.venv/install.log 2>&1; then
  tail -n 20 .venv/install.log >&2
  fail "the installation failed; the whole log is $PWD/.venv/install.log"
fi
echo "$sources" | tee .venv/installed >"$stamp"
