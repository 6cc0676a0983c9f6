"""An operator in one run: a request filter that is connected to the coordinator."""

import threading
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from tieline.operator.request_filter import RequestFilter
from tieline.operator.terms import Terms
from tieline.runtimes.remote.client import OperatorClient
from tieline.runtimes.remote.diagnosis import Refused
from tieline.runtimes.remote.keyring import OPERATOR_FOLDER, Keyring
from tieline.runtimes.remote.wire import Limits, Notify
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Progress, Traffic
from tieline_protocol.messages.link import Briefing, Declined, Ending, EndRun
from tieline_protocol.method_specs import MethodSpec, register

_ENDINGS: dict[Ending, str] = {
    "round_limit": "The run has reached its round limit.",
    "stalled": "The run has stalled.",
    "infeasible": "The case is infeasible.",
    "agent_lost": "The run has lost an operator.",
    "bad_input": "The coordinator has ended the run for bad input.",
}
_ONE_AT_A_TIME = threading.Lock()
"""A trial may run several operators in threads, and Pyomo and the solvers are not thread-safe."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Served:
    """The outcome of a run, as this operator knows it."""

    ending: Ending
    message: str
    briefing: Briefing | None
    rounds: int
    """The run's rounds if the coordinator has sent their number, and else those answered."""
    rounds_answered: int
    disclosed_anything: bool
    traffic: tuple[Traffic, ...]
    tables: dict[str, Columns]
    notices: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class OperatorSetup:
    """An operator's folders, the address that it dials, and its terms."""

    home: Path
    out: Path
    address: str
    terms: Terms
    timeout: float
    process: str
    limits: Limits
    method_specs: tuple[MethodSpec, ...]
    """The operator's own registry, which its actor in another process would not know."""


def own_keyring(home: Path) -> tuple[Keyring, str]:
    """Return the operator's keyring, and the zone that its certificate names."""
    keyring = Keyring.read(home / OPERATOR_FOLDER)
    keyring.check_for_connecting()
    assert keyring.own.zone is not None
    return keyring, keyring.own.zone


class Operator(RequestFilter):
    def __init__(self, setup: OperatorSetup, notify: Notify) -> None:
        for spec in setup.method_specs:
            register(spec)
        keyring, zone = own_keyring(setup.home)
        super().__init__(zone=zone, home=setup.home, out=setup.out, terms=setup.terms, show=notify)
        self._notify, self._rounds_shown = notify, 0
        self._client = OperatorClient(
            address=setup.address,
            keyring=keyring,
            process=setup.process,
            timeout=setup.timeout,
            limits=setup.limits,
            say=notify,
        )

    def serve(self) -> Served:
        with closing(self):
            try:
                ending, message = self._ending(self._client.serve(self))
            except Refused as refusal:
                ending, message = "bad_input", str(refusal)
        counter, final = self.counter, self.final_message
        return Served(
            ending=ending,
            message=message,
            briefing=self.briefing,
            rounds=final.rounds if isinstance(final, EndRun) else counter.rounds,
            rounds_answered=counter.rounds,
            disclosed_anything=counter.disclosed_anything,
            traffic=counter.traffic(self._zone),
            tables=self.tables,
            notices=tuple(dict.fromkeys(self.notices)),
        )

    def handle(self, data: bytes) -> bytes:
        with _ONE_AT_A_TIME:
            reply = super().handle(data)
        if (rounds := self.counter.rounds) != self._rounds_shown:
            self._rounds_shown = rounds
            self._notify(Progress(rounds, (), ()))
        return reply

    def _ending(self, lost_message: str) -> tuple[Ending, str]:
        match self.final_message:
            case EndRun(ending="converged", reason=reason):
                return "converged", reason.strip()
            case EndRun(ending=ending, reason=reason):
                reason = reason or "The coordinator has the details."
                return ending, f"{_ENDINGS[ending]} {reason} {self.last_failure}".strip()
            case Declined(cause=cause, reason=reason):
                message = self.error or f"Zone {self._zone} declined the run: {reason}."
                return "round_limit" if cause == "rounds" else "bad_input", message
        return "agent_lost", lost_message
