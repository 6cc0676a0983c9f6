"""The coordinator's end: it runs jobs over the switchboard, and waits for whoever is away."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from tieline.runtimes.remote.authenticator import Authenticator
from tieline.runtimes.remote.switchboard import Line, Switchboard
from tieline.runtimes.remote.wire import WAIT_SECONDS, Limits, Tell
from tieline_coordinator.job import coordinate
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Stop
from tieline_protocol.codec import decode, encode
from tieline_protocol.errors import InputError
from tieline_protocol.messages.base import Done, Envelope, Request
from tieline_protocol.messages.link import Collect, Ending, Farewell
from tieline_protocol.text import listed

_TIMES_THE_SLOWEST = 20.0
_LINGER_SECONDS = 30.0
"""At the end of a run, for operators who are not there to hear of it."""
_REMINDER_SECONDS = 30.0


@dataclass(frozen=True)
class Listening:
    """News: the address, with the port that was chosen."""

    address: str


class Listener:
    """It is its own transport."""

    queued_seconds = 0.0

    def __init__(
        self,
        tell: Tell,
        *,
        address: str,
        keys: Path,
        briefings: Mapping[str, bytes],
        timeout: float | None,
        limits: Limits,
    ) -> None:
        self._tell, self._timeout, self._slowest = tell, timeout, 0.0
        self._given_up: dict[str, str] = {}
        self._waited, self._reason = 0.0, ""
        self._authenticator = Authenticator(keys, list(briefings), tell)
        self._board = Switchboard(address, self._authenticator, briefings, limits, tell)
        self._lines = self._board.lines
        tell(Listening(self._board.address))

    def run(self, job: bytes, storage: JournalPlace | None) -> bytes:
        return coordinate(job, storage, self, self._tell)

    def collect(self) -> list[str]:
        """Returns the zones that have not kept their results. One that was restarted has none."""
        replies = self._ask(dict.fromkeys(self._lines, _sealed(Collect())), self._patience)
        return [
            zone
            for zone, own in replies.items()
            if not (own and isinstance(decode(own, Envelope).message, Done))
        ]

    def dismiss(self, ending: Ending, rounds: int) -> None:
        farewell = _sealed(Farewell(ending, rounds, self._reason))
        zones = [zone for zone, line in self._lines.items() if not line.declined]
        with self._board.changed:
            self._board.ending = True
            self._post(dict.fromkeys(zones, farewell))
            untold = self._await(
                [zone for zone in zones if zone not in self._given_up],
                lambda line: line.request is None or line.declined is not None,
                min(_LINGER_SECONDS, self._patience),
            )
        if untold:
            self._tell(f"Zone {listed(untold)} was not there to hear that the run has ended.")

    def close(self) -> None:
        self._board.close()

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Whoever is given up or declines has no reply, and the next call ends the job."""
        self._check()
        with self._board.changed:
            if not all(line.ever_joined for line in self._lines.values()):
                # Nobody is asked to disclose anything for a run that may never begin.
                self._give_up(
                    self._await(list(self._lines), self._has_joined, self._patience), self._patience
                )
                self._check()
        return self._ask(requests, self._patience)

    def _ask(self, requests: Mapping[str, bytes], seconds: float) -> dict[str, bytes | None]:
        start = time.monotonic()
        with self._board.changed:
            self._post(requests)
            present = all(self._lines[zone].joined for zone in requests)
            late = self._await(
                list(requests), lambda line: bool(line.reply or line.declined), seconds
            )
            self._give_up(late, seconds)
            if present and not late:
                self._slowest = max(self._slowest, min(time.monotonic() - start, WAIT_SECONDS))
            return {zone: self._lines[zone].reply for zone in requests}

    def _has_joined(self, line: Line) -> bool:
        return line.ever_joined or any(other.declined for other in self._lines.values())

    def _post(self, requests: Mapping[str, bytes]) -> None:
        for zone, request in requests.items():
            self._lines[zone].request, self._lines[zone].reply = request, None
        self._board.changed.notify_all()

    def _await(self, zones: list[str], done: Callable[[Line], bool], seconds: float) -> list[str]:
        """Returns those for which the time has run out, or who can no longer join."""
        deadline, remind = time.monotonic() + seconds, 0.0
        shown: list[str] = []
        while waiting := [zone for zone in zones if not done(self._lines[zone])]:
            if (now := time.monotonic()) >= deadline:
                break
            away = [zone for zone in waiting if not self._lines[zone].joined]
            if away and self._authenticator.own_fault():
                return away
            if (away and away != shown) or (remind and now >= remind):
                whom = listed(away or waiting, most=30)
                self._tell(f"Waiting for zone {whom}, for up to {deadline - now:.0f} s more.")
                shown, remind = away, 0.0
            remind = remind or now + _REMINDER_SECONDS
            self._board.changed.wait(min(deadline, remind) - now)
        return waiting

    @property
    def _patience(self) -> float:
        return self._timeout or max(WAIT_SECONDS, _TIMES_THE_SLOWEST * self._slowest)

    def _give_up(self, zones: list[str], seconds: float) -> None:
        for zone in zones:
            line = self._lines[zone]
            how = "does not answer" if line.joined else "has not come back"
            how = how if line.ever_joined else "has not joined"
            cause = "".join(line.faults[-1:]) or self._authenticator.obstacle(zone)
            self._given_up[zone] = f"zone {zone} {how}" + f" ({cause})" * bool(cause)
            self._waited = seconds

    def _check(self) -> None:
        declined = {zone: line.declined for zone, line in self._lines.items() if line.declined}
        if declined:
            self._reason = f"Zone {listed(declined)} declined."
            text = " ".join(f"Zone {z} declines: {own.reason}." for z, own in declined.items())
            if all(own.cause == "rounds" for own in declined.values()):
                raise Stop("round_limit", text)
            raise InputError(text)
        if self._given_up and (fault := self._authenticator.own_fault()):
            self._reason = "The coordinator's certificate has expired."
            raise InputError(fault)
        if self._given_up:
            self._reason = f"The coordinator gave up on zone {listed(self._given_up)}."
            whom = listed(self._given_up.values(), "; ", most=30)
            raise Stop(
                "agent_lost",
                f"Gave up after {self._waited:g} s: {whom}. To wait longer, give a larger timeout.",
            )


def _sealed(request: Request) -> bytes:
    """Like a greeting, it stands outside the order of requests."""
    return encode(Envelope(0, 0, request))
