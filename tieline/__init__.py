"""Coordinate electricity markets across borders without sharing costs, bids or grids.

The names in `__all__` are the public API. Each is imported on first use, so that the command
starts quickly.
"""

from importlib import import_module
from typing import TYPE_CHECKING

from tieline.version import VERSION

if TYPE_CHECKING:
    from tieline.inputs import Case, load
    from tieline.output.results.audit_result import AuditResult
    from tieline.output.results.capacity_result import CapacityResult
    from tieline.output.results.grid_results import AtcResult, DispatchResult
    from tieline.output.results.market_results import (
        AuctionResult,
        CouplingResult,
        SharingResult,
        SplittingResult,
    )
    from tieline.output.results.operator_results import CertificateFile, OperatorResult
    from tieline.output.results.papers_result import PapersResult
    from tieline.output.results.redispatch_result import RedispatchResult
    from tieline.output.results.result import Result
    from tieline.output.results.sweep_results import AtcSweepResult, RhoSweepResult
    from tieline.runtimes.sessions import session
    from tieline.studies.atc import atc
    from tieline.studies.atc_sweep import sweep_atc
    from tieline.studies.auction import auction
    from tieline.studies.audit import audit
    from tieline.studies.capacity import capacity
    from tieline.studies.couple import couple
    from tieline.studies.dispatch import dispatch
    from tieline.studies.examples import cases, demo
    from tieline.studies.keys import keys
    from tieline.studies.operate import operate
    from tieline.studies.papers import papers
    from tieline.studies.partition import partition
    from tieline.studies.redispatch import redispatch
    from tieline.studies.rho_sweep import sweep_rho
    from tieline.studies.share import share
    from tieline.studies.split import split
    from tieline_agents.market.plug_in import Clearing, Market
    from tieline_protocol.errors import InputError, TielineError

__version__ = VERSION

_NAMES_BY_MODULE = {
    "tieline.inputs": ("Case", "load"),
    "tieline.output.results.audit_result": ("AuditResult",),
    "tieline.output.results.capacity_result": ("CapacityResult",),
    "tieline.output.results.grid_results": ("AtcResult", "DispatchResult"),
    "tieline.output.results.market_results": (
        "AuctionResult",
        "CouplingResult",
        "SharingResult",
        "SplittingResult",
    ),
    "tieline.output.results.operator_results": ("CertificateFile", "OperatorResult"),
    "tieline.output.results.papers_result": ("PapersResult",),
    "tieline.output.results.redispatch_result": ("RedispatchResult",),
    "tieline.output.results.result": ("Result",),
    "tieline.output.results.sweep_results": ("AtcSweepResult", "RhoSweepResult"),
    "tieline.runtimes.sessions": ("session",),
    "tieline.studies.atc_sweep": ("sweep_atc",),
    "tieline.studies.examples": ("cases", "demo"),
    "tieline.studies.rho_sweep": ("sweep_rho",),
    "tieline_agents.market.plug_in": ("Clearing", "Market"),
    "tieline_protocol.errors": ("InputError", "TielineError"),
}
"""Every public name that is not listed here is a function in `tieline.studies.<name>`."""
__all__ = [
    "AtcResult",
    "AtcSweepResult",
    "AuctionResult",
    "AuditResult",
    "CapacityResult",
    "Case",
    "CertificateFile",
    "Clearing",
    "CouplingResult",
    "DispatchResult",
    "InputError",
    "Market",
    "OperatorResult",
    "PapersResult",
    "RedispatchResult",
    "Result",
    "RhoSweepResult",
    "SharingResult",
    "SplittingResult",
    "TielineError",
    "atc",
    "auction",
    "audit",
    "capacity",
    "cases",
    "couple",
    "demo",
    "dispatch",
    "keys",
    "load",
    "operate",
    "papers",
    "partition",
    "redispatch",
    "session",
    "share",
    "split",
    "sweep_atc",
    "sweep_rho",
]


def __getattr__(name: str) -> object:
    for module, names in _NAMES_BY_MODULE.items():
        if name in names:
            return getattr(import_module(module), name)
    if name in __all__:
        return getattr(import_module(f"tieline.studies.{name}"), name)
    raise AttributeError(f"module 'tieline' has no attribute {name!r}")


def __dir__() -> list[str]:
    return [*__all__, "__version__"]
