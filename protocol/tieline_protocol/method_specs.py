"""The registry of solution methods: each one's class, its requests, and what it supports.

To add a grid method, write its class and `register` a `MethodSpec` for it. The studies, the command
line, the audit and an operator's request filter all read this registry.

`--help` reads it too and must not load NumPy, so a spec names its class and its requests by
strings, which are resolved on use.
"""

from dataclasses import dataclass, replace
from pkgutil import resolve_name
from typing import TYPE_CHECKING, Any, Literal, get_args

from tieline_protocol.errors import InputError
from tieline_protocol.record import Record

if TYPE_CHECKING:
    from tieline_protocol.messages.base import Request

ProblemKind = Literal["grid", "capacity", "coupling", "sharing"]
"""What a method solves. "grid" covers dispatch, atc, sweep rho and redispatch."""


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


METHOD_SPECS: dict[str, MethodSpec] = {}
"""Every registered method by name, in the order in which help texts list them."""


def register(spec: MethodSpec) -> None:
    if METHOD_SPECS.setdefault(spec.name, spec) != spec:
        raise InputError(f"Another method is already called {spec.name}.")


def method_names(problem: ProblemKind, *, outages: bool = False) -> tuple[str, ...]:
    """Return the methods for a kind of problem; with `outages`, only those that support them."""
    return tuple(
        spec.name
        for spec in METHOD_SPECS.values()
        if problem in spec.problems and (spec.supports_outages or not outages)
    )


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


_PROPOSALS = ("Open", "Propose", "ReportBound", "ReportCost")
_NEWTON_STEPS = ("Open", "ReportOutline", "Start", "Advance", "Predict", "Correct")
_CLEARING = ("OpenMarket", "Clear", "Settle")

register(
    MethodSpec(
        name="admm",
        coordinator="tieline_coordinator.methods.admm.consensus_admm:Admm",
        requests=_PROPOSALS,
        steering=("Propose",),
        supports_outages=True,
        has_rho=True,
    )
)
_GAUSS_SEIDEL = MethodSpec(
    name="gauss-seidel",
    coordinator="tieline_coordinator.methods.thesis:GaussSeidel",
    requests=_PROPOSALS,
    steering=("Propose",),
    has_rho=True,
    kkt_merit_order=True,
)
register(_GAUSS_SEIDEL)
register(
    replace(
        _GAUSS_SEIDEL,
        name="exchange",
        coordinator="tieline_coordinator.methods.thesis:ExchangeScheme",
    )
)
register(
    MethodSpec(
        name="newton",
        coordinator="tieline_coordinator.methods.newton.predictor_corrector:Newton",
        requests=_NEWTON_STEPS,
        supports_outages=True,
    )
)
register(  # It finds a base case by newton where the generators have no set points.
    MethodSpec(
        name="private",
        problems=("capacity",),
        requests=_NEWTON_STEPS,
        supports_outages=True,
    )
)
register(
    MethodSpec(
        name="cuts",
        problems=("coupling",),
        requests=(*_CLEARING, "Batch", "Select", "AcceptBlocks"),
    )
)
register(MethodSpec(name="bands", problems=("coupling",), requests=_CLEARING))
register(
    MethodSpec(
        name="shares", problems=("sharing",), requests=("OpenShares", "LineShares", "ReportCost")
    )
)
register(MethodSpec(name="central", problems=get_args(ProblemKind), supports_outages=True))
register(MethodSpec(name="independent", problems=("sharing",)))
