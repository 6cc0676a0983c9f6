"""Connect parties that share no cluster, by gRPC with mutual TLS."""

import os

# Each refused handshake would print a line of gRPC's own. It reads this when it is imported.
os.environ.setdefault("GRPC_VERBOSITY", "NONE")
