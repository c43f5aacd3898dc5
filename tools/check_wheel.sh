#!/usr/bin/env bash
# Installs a wheel away from the checkout, and runs a small demo. Usage: tools/check_wheel.sh WHEEL
# The dependencies are borrowed from .venv, so run `tools/setup.sh dev` first.
set -euo pipefail
wheel=$(realpath "$1")
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$PWD/.venv/bin/python
scratch=$(mktemp -d)
trap 'rm -rf "$scratch"' EXIT

cd "$scratch"
"$python" -m venv --without-pip env
"$python" -m pip --python env/bin/python install --quiet --no-deps --no-index "$wheel"
packages='import sysconfig; print(sysconfig.get_path("purelib"))'
installed=$(env/bin/python -c "$packages")
[[ $(ls "$installed" | grep -v '\.dist-info$') == cascade ]] ||
  { echo "error: the wheel installs more than the package cascade"; exit 1; }
"$python" -c "$packages" >"$installed/borrowed.pth"

env/bin/python -c 'from pathlib import Path
from cascade.recipes.demo.synthesiser import synthesise_corpus
synthesise_corpus(Path("speech"), 0, size=0.1)'
env/bin/cascade run demo --corpus speech --nj 1 --set network.epochs=1 --set biphone_network=null \
  --set levels.level1='{epochs: 0, prune: {strength: 0.99}}' \
  --set segment_network=null --set levels.level2=null --set levels.level3=null
env/bin/cascade decode exp/demo/model speech/test/test00-0.wav
env/bin/cascade lattice show exp/demo
env/bin/cascade report exp/demo --worst 0
