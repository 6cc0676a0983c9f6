"""The registry of solution methods: each one's class, its requests, and what it supports.

To add a grid method, write its class and `register` a `MethodSpec` for it. The studies, the command
line, the audit and an operator's request filter all read this registry.

`--help` reads it too and must not load NumPy, so a spec names its class and its requests by
strings, which are resolved on use.
"""

from dataclasses import dataclass
from functools import partial
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, get_args

from tieline_protocol.errors import InputError
from tieline_protocol.record import Record

if TYPE_CHECKING:
    from tieline_protocol.messages.base import Request

ProblemKind = Literal["grid", "capacity", "coupling", "sharing"]
"""The kind of problem that a method solves. "grid" covers dispatch, atc and redispatch."""


@dataclass(frozen=True, kw_only=True)
class MethodSpec(Record):
    """All that the rest of Tieline needs to know about one method.

    A spec is a record, so a job can carry it to a coordinator in another process. No message holds
    one: an operator is told only the method's name, and looks that up in its own registry.
    """

    name: str
    """The value of `method=` and `--method`."""
    problems: tuple[ProblemKind, ...] = ("grid",)
    coordinator: str = ""
    """Import path of a grid method's class, as "package.module:Class". The class has a `budget`,
    is built from (rounds, border, model, settings), and returns an `Agreement` from `solve()`."""
    requests: tuple[str, ...] = ()
    """Wire names of the requests that the method itself sends. Periods, outages and the merit order
    add their own. Each request's class states its reply, and whether it counts as a round."""
    steering: tuple[str, ...] = ()
    """Requests whose replies only lead to the next one, so that the answer rests on the last."""
    supports_outages: bool = False
    has_rho: bool = False
    kkt_merit_order: bool = False
    """True if each zone holds the merit order by KKT conditions, as in the thesis. Otherwise a
    branch-and-bound search over prices imposes it."""

    @property
    def has_agents(self) -> bool:
        """False for a method that sees all data in one process, and so sends nothing."""
        return bool(self.requests)

    @property
    def request_types(self) -> "tuple[type[Request], ...]":
        return _request_types(self.requests)

    @property
    def steering_types(self) -> "tuple[type[Request], ...]":
        return _request_types(self.steering)

    def load_coordinator(self) -> Any:
        """Import and return the method's class."""
        return resolve_name(self.coordinator)


_PROPOSALS = ("Open", "Propose", "ReportBound", "ReportCost")
_NEWTON_STEPS = ("Open", "ReportOutline", "Start", "Advance", "Predict", "Correct")
_CLEARING = ("OpenMarket", "Clear", "Settle")
_BLOCK_SEARCH = ("Batch", "Select", "AcceptBlocks")
_SHARING = ("OpenShares", "LineShares", "ReportCost")
_admm_variant = partial(MethodSpec, requests=_PROPOSALS, steering=("Propose",), has_rho=True)
_BUILT_IN = (
    _admm_variant(
        name="admm",
        coordinator="tieline_coordinator.methods.admm.consensus_admm:Admm",
        supports_outages=True,
    ),
    _admm_variant(
        name="gauss-seidel",
        coordinator="tieline_coordinator.methods.thesis:GaussSeidel",
        kkt_merit_order=True,
    ),
    _admm_variant(
        name="exchange",
        coordinator="tieline_coordinator.methods.thesis:ExchangeScheme",
        kkt_merit_order=True,
    ),
    MethodSpec(
        name="newton",
        coordinator="tieline_coordinator.methods.newton.predictor_corrector:Newton",
        requests=_NEWTON_STEPS,
        supports_outages=True,
    ),
    # A capacity calculation finds its base case by newton, if the generators have no set points.
    MethodSpec(
        name="private", problems=("capacity",), requests=_NEWTON_STEPS, supports_outages=True
    ),
    MethodSpec(name="cuts", problems=("coupling",), requests=_CLEARING + _BLOCK_SEARCH),
    MethodSpec(name="bands", problems=("coupling",), requests=_CLEARING),
    MethodSpec(name="shares", problems=("sharing",), requests=_SHARING),
    MethodSpec(name="central", problems=get_args(ProblemKind), supports_outages=True),
    MethodSpec(name="independent", problems=("sharing",)),
)
METHOD_SPECS = {spec.name: spec for spec in _BUILT_IN}
"""Every registered method by name, in the order in which help texts list them."""


def register(spec: MethodSpec) -> None:
    """Add a method. The command line lists those registered before `tieline.cli` is imported."""
    if METHOD_SPECS.setdefault(spec.name, spec) != spec:
        raise InputError(f"Another method is already called {spec.name}.")


def method_names(problem: ProblemKind, *, outages: bool = False) -> tuple[str, ...]:
    """Return the methods for a kind of problem; with `outages`, only those that support them."""
    return tuple(
        spec.name
        for spec in METHOD_SPECS.values()
        if problem in spec.problems and (spec.supports_outages or not outages)
    )


def methods_with_agents() -> tuple[str, ...]:
    return tuple(spec.name for spec in METHOD_SPECS.values() if spec.has_agents)


def checked_method(name: str, problem: ProblemKind, *, outages: bool = False) -> MethodSpec:
    """Return the spec of the user's method, or raise an `InputError` that lists the choices."""
    names = method_names(problem, outages=outages)
    if name not in names:
        raise InputError(f"method must be one of {', '.join(names)}, not {name!r}")
    return METHOD_SPECS[name]


def _request_types(wire_names: tuple[str, ...]) -> "tuple[type[Request], ...]":
    from tieline_protocol.messages.base import Request

    known = {name: kind for name, kind in Record.kinds.items() if issubclass(kind, Request)}
    if unknown := [name for name in wire_names if name not in known]:
        raise InputError(f"A method lists the request {unknown[0]}, which does not exist.")
    return tuple(known[name] for name in wire_names)
