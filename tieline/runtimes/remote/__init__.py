"""Parties on their own machines, who share no cluster: gRPC with mutual TLS carries the bytes."""

import os

# Each refused handshake would print a line of gRPC's own. It reads this when it is imported.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
