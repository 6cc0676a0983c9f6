#!/usr/bin/env bash
# Usage: secure.sh COMMAND...
# Runs a command with the token and the TLS files in $TIELINE_CREDENTIALS, and with Ray's reporting off.
set -euo pipefail
credentials=${TIELINE_CREDENTIALS:?set it to the folder that credentials.sh made for this node}
for file in token ca.crt tls.crt tls.key; do
    [ -r "$credentials/$file" ] || { echo "$credentials/$file is missing." >&2; exit 2; }
done
credentials=$(cd "$credentials" && pwd)

unset RAY_AUTH_TOKEN
export RAY_AUTH_MODE=token RAY_AUTH_TOKEN_PATH=$credentials/token
export RAY_USE_TLS=1 RAY_TLS_CA_CERT=$credentials/ca.crt
export RAY_TLS_SERVER_CERT=$credentials/tls.crt RAY_TLS_SERVER_KEY=$credentials/tls.key
# A head sends one last report even with statistics off, so that goes to a closed local port.
export RAY_USAGE_STATS_ENABLED=0 RAY_USAGE_STATS_REPORT_URL=http://127.0.0.1:9/
export RAY_ENABLE_UV_RUN_RUNTIME_ENV=0
exec "$@"
