#!/usr/bin/env bash
# Sets up .venv on first use, then hands over to `cascade run`. See `./run.sh --help`.
set -euo pipefail
root=$(cd "$(dirname "${BASH_SOURCE[0]}")" && pwd)
"$root/tools/setup.sh"
exec "$root/.venv/bin/cascade" run "$@"
