#!/usr/bin/env bash
# Usage: node.sh OPTION...
# `ray start`, secured. With a cluster description in its home, Ray does not ask the cloud for one.
set -euo pipefail
# `ray up` has put one in the head's real home, beside the token and the key that start the workers.
if [ ! -f "$HOME/ray_bootstrap_config.yaml" ]; then
    PYTHONUSERBASE=${PYTHONUSERBASE:-$HOME/.local}
    HOME=$(mktemp -d)
    export HOME PYTHONUSERBASE
    echo '{}' >"$HOME/ray_bootstrap_config.yaml"
fi
# Ray would warn about a node with many more actors than cores, and zones may be that many.
export RAY_worker_maximum_startup_concurrency=${RAY_worker_maximum_startup_concurrency:-1000}
exec "$(dirname "$0")/secure.sh" ray start --disable-usage-stats "$@"
