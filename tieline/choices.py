"""The values that options may take. `--help` reads this module, so it imports nothing heavy."""

from typing import Any, Literal, get_args

from tieline_protocol.errors import InputError

RuntimeName = Literal["ray", "local"]
AtcModel = Literal["stochastic", "sequential"]
Formulation = Literal["fill-order", "kkt"]
GridModel = Literal["dispatch", "stochastic", "sequential"]
BandRule = Literal["repaired", "literal"]
LinkRole = Literal["auto", "limit", "extra"]
Settlement = Literal["marginal", "pay-as-bid"]

# Type hints for the built-in methods. The registry in `method_specs` decides which methods exist.
GridMethod = Literal["admm", "gauss-seidel", "exchange", "newton", "central"]
SecureMethod = Literal["admm", "newton", "central"]
CapacityMethod = Literal["private", "central"]
CouplingMethod = Literal["cuts", "bands", "central"]
SharingMethod = Literal["shares", "central", "independent"]


def check_choice(name: str, value: object, choices: Any) -> None:
    if value not in get_args(choices):
        raise InputError(f"{name} must be one of {', '.join(get_args(choices))}, not {value!r}")
