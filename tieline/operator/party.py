"""The operator as a party to one run: its gate, on the line to the coordinator."""

import threading
from contextlib import closing
from dataclasses import dataclass
from pathlib import Path

from tieline.operator.request_filter import RequestFilter
from tieline.operator.terms import Terms
from tieline.runtimes.remote.diagnosis import Refused
from tieline.runtimes.remote.dialling import Dialler
from tieline.runtimes.remote.keyring import OPERATOR_FOLDER, Keyring
from tieline.runtimes.remote.wire import Limits, Tell
from tieline_agents.data.schedule_tables import Columns
from tieline_coordinator.loop.outcome import Progress, Traffic
from tieline_protocol.messages.link import Briefing, Declined, Ending, Farewell

_ENDINGS: dict[Ending, str] = {
    "converged": "",
    "round_limit": "The run has reached its round limit.",
    "stalled": "The run has stalled.",
    "infeasible": "The case is infeasible.",
    "agent_lost": "The run has lost an operator.",
    "bad_input": "The coordinator has ended the run for bad input.",
}
_ONE_AT_A_TIME = threading.Lock()
"""A trial may run several operators in threads, for which Pyomo and the solvers are not made."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Served:
    """How the run went, as this operator knows it."""

    ending: Ending
    message: str
    briefing: Briefing | None
    rounds: int
    """The run's, if the coordinator has said so."""
    rounds_answered: int
    disclosed_anything: bool
    traffic: tuple[Traffic, ...]
    tables: dict[str, Columns]
    notices: tuple[str, ...]


@dataclass(frozen=True, kw_only=True)
class OperatorSetup:
    """Where an operator's files are, whom it dials, and on what terms."""

    home: Path
    out: Path
    address: str
    terms: Terms
    timeout: float
    process: str
    limits: Limits


def own_keyring(home: Path) -> tuple[Keyring, str]:
    """With the zone that it speaks for."""
    keyring = Keyring.read(home / OPERATOR_FOLDER)
    keyring.check_for_dialling()
    assert keyring.own.zone is not None
    return keyring, keyring.own.zone


class Operator:
    def __init__(self, setup: OperatorSetup, tell: Tell) -> None:
        keyring, self._zone = own_keyring(setup.home)
        self._tell, self._shown = tell, 0
        self._filter = RequestFilter(
            zone=self._zone, home=setup.home, out=setup.out, terms=setup.terms, say=tell
        )
        self._dialler = Dialler(
            address=setup.address,
            keyring=keyring,
            process=setup.process,
            timeout=setup.timeout,
            limits=setup.limits,
            say=tell,
        )

    def serve(self) -> Served:
        with closing(self._filter) as gate:
            try:
                ending, message = self._ending(self._dialler.serve(self))
            except Refused as refusal:
                ending, message = "bad_input", str(refusal)
        tally, parting = gate.tally, gate.parting
        return Served(
            ending=ending,
            message=message,
            briefing=gate.briefing,
            rounds=parting.rounds if isinstance(parting, Farewell) else tally.rounds,
            rounds_answered=tally.rounds,
            disclosed_anything=tally.disclosed_anything,
            traffic=tally.traffic(self._zone),
            tables=gate.tables,
            notices=tuple(dict.fromkeys(gate.notices)),
        )

    def close(self) -> None:
        self._filter.close()

    @property
    def finished(self) -> bool:
        return self._filter.finished

    def connected(self) -> None:
        self._filter.connected()

    def handle(self, request: bytes) -> bytes:
        with _ONE_AT_A_TIME:
            reply = self._filter.handle(request)
        if (rounds := self._filter.tally.rounds) != self._shown:
            self._shown = rounds
            self._tell(Progress(rounds, (), ()))
        return reply

    def _ending(self, given_up: str) -> tuple[Ending, str]:
        match self._filter.parting:
            case Farewell(ending=ending, reason=reason):
                why = reason or "The coordinator has the details." * (ending != "converged")
                if self._filter.trouble and ending != "converged":
                    why += f" {self._filter.trouble}"
                return ending, f"{_ENDINGS[ending]} {why}".strip()
            case Declined(cause=cause, reason=reason):
                message = self._filter.error or f"Zone {self._zone} declined the run: {reason}."
                return "round_limit" if cause == "rounds" else "bad_input", message
        return "agent_lost", given_up
