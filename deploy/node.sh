#!/usr/bin/env bash
# Usage: node.sh OPTION...
# `ray start`, secured. With a cluster description in its home, Ray does not ask the cloud for one.
set -euo pipefail
PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
HOME=$(mktemp -d)
export HOME PYTHONUSERBASE
echo '{}' >"$HOME/ray_bootstrap_config.yaml"
exec "$(dirname "$0")/secure.sh" ray start --disable-usage-stats "$@"
