#!/usr/bin/env bash
# Usage: head.sh THIS_IP [RAY_START_OPTION...]
# Starts the neutral party's node, on port 6379. Run tieline here.
set -euo pipefail
[ $# -ge 1 ] || { sed -n '2s/^# //p' "$0" >&2; exit 2; }
exec "$(dirname "$0")/node.sh" --head --port 6379 --node-ip-address "$1" --include-dashboard=false \
    --labels tieline.role=coordinator "${@:2}"
