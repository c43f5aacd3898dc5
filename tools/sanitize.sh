#!/usr/bin/env bash
# Runs the kernels' tests under AddressSanitizer, on a copy of the package. Linux and gcc only.
# Run `tools/setup.sh dev` first. Arguments go to pytest.
#   SANITIZE_LEVEL=0     builds sooner than the default optimisation level, 1, and runs more slowly
#   SANITIZE_FOLDER=DIR  keeps the copy there, so that the next run builds only what has changed
set -euo pipefail
cd "$(dirname "${BASH_SOURCE[0]}")/.."
python=$PWD/.venv/bin/python
scratch=${SANITIZE_FOLDER:-}
if [[ -z $scratch ]]; then
  scratch=$(mktemp -d)
  trap 'rm -rf "$scratch"' EXIT
elif [[ -n $(ls -A "$scratch" 2>/dev/null) && ! -e $scratch/.sanitized ]]; then
  echo "error: $scratch holds other files; set SANITIZE_FOLDER to a new folder" >&2
  exit 1
fi
mkdir -p "$scratch"
touch "$scratch/.sanitized"

git ls-files -z --cached --others --exclude-standard |
  xargs -0 cp --parents --preserve=timestamps -t "$scratch"
cd "$scratch"
CFLAGS="-O${SANITIZE_LEVEL:-1} -g1 -fsanitize=address" LDFLAGS=-fsanitize=address \
  "$python" setup.py --quiet build_ext --inplace

# Those of `model` and `training` are here for the CTC search, the aligner's trellis, and the
# kernels that score an alignment's spans and boundaries.
tests=(tests/{graphs,criteria,features,evaluation,formats,networks,papers,text,model,test_nn.py})
tests+=(tests/training/test_{aligner,expected_errors}.py tests/data/test_acoustics.py)

# Python is not built with the sanitizer, and keeps objects until it exits.
LD_PRELOAD="$(gcc -print-file-name=libasan.so) $(gcc -print-file-name=libstdc++.so)" \
  ASAN_OPTIONS=detect_leaks=0 PYTHONMALLOC=malloc "$python" -m pytest --capture=sys "${tests[@]}" "$@"
