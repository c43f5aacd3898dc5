#!/usr/bin/env bash
# Installs a wheel away from the checkout, and runs a small demo and the bundled model.
# Usage: tools/check_wheel.sh WHEEL
# The dependencies are borrowed from .venv, so run `tools/setup.sh dev` first.
set -euo pipefail
wheel=$(realpath "$1")
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$PWD/.venv/bin/python
bundle=$PWD/cascade/bundled/english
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

diff -r "$bundle" "$installed/cascade/bundled/english"
env/bin/python - "$wheel" <<'PYTHON'
import sys, zipfile
files = zipfile.ZipFile(sys.argv[1]).infolist()
size = sum(file.compress_size for file in files if file.filename.startswith("cascade/bundled/"))
if size > 25_000_000:
    sys.exit(f"error: the bundled model adds {size:,} bytes to the wheel, and may add 25 MB")
PYTHON
# It must need no network, so from here on Python ends at any use of a socket.
cat >"$installed/offline.py" <<'PYTHON'
import os, sys
def refuse_sockets(event, _):
    if event.startswith("socket."):
        print(f"error: the bundled model called {event}", file=sys.stderr, flush=True)
        os._exit(1)
sys.addaudithook(refuse_sockets)
PYTHON
echo "import offline" >"$installed/offline.pth"
mkdir recordings
cp speech/test/test00-0.wav recordings/one.wav
echo "Hello, 2 zorblets!" >recordings/one.txt
env/bin/cascade decode english recordings/one.wav | grep '^one'
env/bin/cascade align english recordings -o aligned
grep -qi '"hello"' aligned/one.TextGrid
grep -q '^zorblets' aligned/guesses.dict
