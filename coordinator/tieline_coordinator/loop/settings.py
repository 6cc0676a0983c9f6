"""The settings that all the iterative methods share."""

import math
from dataclasses import dataclass, fields
from typing import Literal, get_args, get_origin

from tieline_protocol.codec import Record
from tieline_protocol.errors import InputError


@dataclass(frozen=True)
class Settings(Record):
    rho: float | None = None
    """The ADMM penalty, or its starting value, in currency per MW²h. None takes the method's."""
    rho_rule: Literal["auto", "fixed", "adaptive"] = "auto"
    """`auto` adapts rho, except that the thesis' methods keep a rho that was given."""
    tolerance: float | None = None
    """The largest residual at which to stop. None takes the method's own."""
    max_rounds: int | None = None
    """The round limit. None takes the method's own."""
    initial_multiplier: float = 0.0
    """The price per MWh at which every export starts."""
    coupling: Literal["full", "flow-only"] = "full"
    """`flow-only` is the thesis' (3.25), which drops the voltage law across ties."""
    stop: Literal["both", "primal"] = "both"
    """`primal` is the thesis' stop, which can end away from the optimum."""
    penalties: Literal["weighted", "unweighted"] = "weighted"
    """`weighted` weighs each scenario by its probability in the thesis' (3.31) and (3.32)."""
    gap: float | None = None
    """The relative gap at which a sequential search stops. None is as close as the method gets."""
    memory_limit: float = 4.0
    """The memory, in GB, above which `newton` refuses a problem, by its estimate."""

    def __post_init__(self) -> None:
        for field in fields(self):
            value, choices = getattr(self, field.name), get_args(field.type)
            if get_origin(field.type) is Literal and value not in choices:
                raise InputError(f"{field.name} must be {' or '.join(choices)}, not {value!r}")
        for name in ("rho", "tolerance", "memory_limit"):
            value = getattr(self, name)
            if value is not None and not 1e-12 <= value <= 1e12:
                raise InputError(f"{name} must be positive, from 1e-12 to 1e12, not {value}")
        if self.max_rounds is not None and not (
            isinstance(self.max_rounds, int) and 1 <= self.max_rounds <= 10**9
        ):
            raise InputError(f"max_rounds must be a whole number from 1, not {self.max_rounds}")
        if not math.isfinite(self.initial_multiplier):
            raise InputError("initial_multiplier must be a finite number")
        if self.gap is not None and not 0 <= self.gap < 1:
            raise InputError(f"gap must be from 0 to below 1, as in 0.001 for 0.1%, not {self.gap}")
