"""Ray starts this in place of a worker, as `fork_request.py SOCKET SCRIPT ARGUMENTS...`.

The script asks the fork server for the worker. If that fails, it becomes the worker itself.
"""

import json
import os
import socket
import sys


def _request_fork(path: str, arguments: list[str]) -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as server:
            server.connect(path)
            server.sendall(json.dumps([arguments, dict(os.environ)]).encode() + b"\n")
            return bool(server.recv(1))
    except OSError:
        return False


def _has_runtime_env(arguments: list[str]) -> bool:
    """Detect a user's task that may need other packages than the server has imported."""
    prefix = "--runtime-env-hash="
    return any(word.startswith(prefix) and word != prefix + "0" for word in arguments)


if __name__ == "__main__":
    _, socket_path, *worker = sys.argv
    if _has_runtime_env(worker) or not _request_fork(socket_path, worker):
        os.execv(sys.executable, [sys.executable, *worker])
