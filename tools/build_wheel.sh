#!/usr/bin/env bash
# Builds an sdist from a copy of the checkout, and a wheel from that, for tools/check_wheel.sh.
# Usage: tools/build_wheel.sh FOLDER
set -euo pipefail
dist=$(cd "$1" && pwd)
cd "$(dirname "${BASH_SOURCE[0]}")/.."
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

mkdir "$scratch/source"
git ls-files -z --cached --others --exclude-standard | xargs -0 cp --parents -t "$scratch/source"
cd "$scratch"
# This is to check the packaging. The tests have the optimised kernels, which take longer to build.
{
  "${PYTHON:-python3}" -m venv env &&
    env/bin/pip install build &&
    CFLAGS="-O0 -g0" env/bin/python -m build --outdir "$dist" source
} >build.log 2>&1 || { tail -n 30 build.log; exit 1; }
