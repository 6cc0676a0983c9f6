#!/usr/bin/env bash
# Usage: credentials.sh DIR IP...
# Makes DIR/<IP>/ for each node: the cluster's token, and a TLS key and certificate for that address.
# Run it again with the same DIR to add nodes. Keep DIR/authority/ to yourself.
# EXTRA_NAMES may add names to the certificates, as in DNS:head.example.org.
set -euo pipefail
[ $# -ge 2 ] || { sed -n '2s/^# //p' "$0" >&2; exit 2; }
umask 077
authority=$1/authority
folder=$1
shift

if [ ! -f "$authority/ca.key" ]; then
    mkdir -p "$authority"
    openssl rand -hex 32 >"$authority/token"
    openssl req -x509 -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -days 825 -subj /CN=tieline \
        -keyout "$authority/ca.key" -out "$authority/ca.crt" 2>/dev/null
fi
for ip in "$@"; do
    mkdir "$folder/$ip"
    cp "$authority/token" "$authority/ca.crt" "$folder/$ip"
    openssl req -newkey ec -pkeyopt ec_paramgen_curve:P-256 -nodes -subj "/CN=$ip" \
        -keyout "$folder/$ip/tls.key" 2>/dev/null |
        openssl x509 -req -days 825 -CA "$authority/ca.crt" -CAkey "$authority/ca.key" \
            -set_serial "0x$(openssl rand -hex 16)" -out "$folder/$ip/tls.crt" \
            -extfile <(echo "subjectAltName=IP:$ip,IP:127.0.0.1,DNS:localhost${EXTRA_NAMES:+,$EXTRA_NAMES}") 2>/dev/null
    echo "Copy $folder/$ip to that node."
done
