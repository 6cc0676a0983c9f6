#!/usr/bin/env bash
# Usage: worker.sh HEAD_IP THIS_IP [RAY_START_OPTION...]
# Starts an operator's node, labelled as the home of each zone that has a folder in $TIELINE_ZONES.
set -euo pipefail
[ $# -ge 2 ] || { sed -n '2s/^# //p' "$0" >&2; exit 2; }
zones=${TIELINE_ZONES:?set it to the folder that holds the zone folders of this node}
labels=
for folder in "$zones"/*/; do
    [ -d "$folder" ] || { echo "There is no zone folder in $zones." >&2; exit 2; }
    labels+=",tieline.zone/$(basename "$folder")=true"
done
TIELINE_ZONES=$(cd "$zones" && pwd)
export TIELINE_ZONES
exec "$(dirname "$0")/node.sh" --address "$1:6379" --node-ip-address "$2" --labels "${labels#,}" "${@:3}"
