"""What Ray starts in place of a worker: `fork_request.py SOCKET SCRIPT ARGUMENTS...`.

It asks the fork server for the worker, and if none comes, turns into that worker itself.
"""

import json
import os
import socket
import sys


def _forked(path: str, arguments: list[str]) -> bool:
    try:
        with socket.socket(socket.AF_UNIX) as server:
            server.connect(path)
            server.sendall(json.dumps([arguments, dict(os.environ)]).encode() + b"\n")
            return bool(server.recv(1))
    except OSError:
        return False


def _has_own_environment(arguments: list[str]) -> bool:
    """A caller's own task may ask Ray for other packages than the server has imported."""
    prefix = "--runtime-env-hash="
    return any(word.startswith(prefix) and word != prefix + "0" for word in arguments)


if __name__ == "__main__":
    _, socket_path, *worker = sys.argv
    if _has_own_environment(worker) or not _forked(socket_path, worker):
        os.execv(sys.executable, [sys.executable, *worker])
