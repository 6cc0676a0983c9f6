"""Run the coordinator's jobs over its gRPC server, and wait for operators that are away."""

import time
from collections.abc import Callable, Mapping
from dataclasses import dataclass
from pathlib import Path

from tieline.runtimes.remote.authenticator import Authenticator
from tieline.runtimes.remote.server import CoordinatorServer, ZoneState
from tieline.runtimes.remote.wire import WAIT_SECONDS, Limits, Notify, encode_unnumbered
from tieline.runtimes.timeouts import SLOWEST_REPLY_FACTOR
from tieline_coordinator.job import coordinate
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Stop
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, listed
from tieline_protocol.messages.base import Done, Envelope
from tieline_protocol.messages.link import Ending, EndRun, StoreResults

_LINGER_SECONDS = 30.0
"""Time to wait for absent operators at the end of a run, to tell them that it has ended."""
_REMINDER_SECONDS = 30.0


@dataclass(frozen=True)
class Listening:
    """News for the driver: the server's address, with the port that was chosen."""

    address: str


class Listener:
    """The coordinator as a party. It is also the transport of the jobs that it runs."""

    queued_seconds = 0.0

    def __init__(
        self,
        notify: Notify,
        *,
        address: str,
        keys: Path,
        briefings: Mapping[str, bytes],
        timeout: float | None,
        limits: Limits,
    ) -> None:
        self._notify, self._timeout, self._slowest = notify, timeout, 0.0
        self._given_up: dict[str, str] = {}
        self._reason = ""
        self._authenticator = Authenticator(keys, list(briefings), notify)
        self._server = CoordinatorServer(address, self._authenticator, briefings, limits, notify)
        self._zones = self._server.zones
        notify(Listening(self._server.address))

    def run(self, job: bytes, storage: JournalPlace | None) -> bytes:
        return coordinate(job, storage, self, self._notify)

    def collect(self) -> list[str]:
        """Make the zones keep their results. Return those that have none, as after a restart."""
        replies = self._ask(dict.fromkeys(self._zones, encode_unnumbered(StoreResults())))
        return [
            zone
            for zone, reply in replies.items()
            if not (reply and isinstance(decode(reply, Envelope).message, Done))
        ]

    def end_run(self, ending: Ending, rounds: int) -> None:
        end_run = encode_unnumbered(EndRun(ending, rounds, self._reason))
        zones = [zone for zone, state in self._zones.items() if not state.declined]
        with self._server.changed:
            self._server.ending = True
            self._send(dict.fromkeys(zones, end_run))
            absent = self._wait_for(
                [zone for zone in zones if zone not in self._given_up],
                lambda state: state.request is None or state.declined is not None,
                min(_LINGER_SECONDS, self._max_wait),
            )
        if absent:
            self._notify(f"Zone {listed(absent)} was not there to hear that the run has ended.")

    def close(self) -> None:
        self._server.close()

    def exchange(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        """Return the replies, with None for a zone that times out or declines.

        After such a zone, the next call ends the job.
        """
        self._check()
        with self._server.changed:
            if not all(state.ever_joined for state in self._zones.values()):
                # Nobody is asked to disclose anything for a run that may never begin.
                self._give_up(self._wait_for(list(self._zones), self._has_joined, self._max_wait))
                self._check()
        return self._ask(requests)

    def _ask(self, requests: Mapping[str, bytes]) -> dict[str, bytes | None]:
        start = time.monotonic()
        with self._server.changed:
            self._send(requests)
            present = all(self._zones[zone].joined for zone in requests)
            late = self._wait_for(
                list(requests), lambda state: bool(state.reply or state.declined), self._max_wait
            )
            self._give_up(late)
            if present and not late:
                self._slowest = max(self._slowest, min(time.monotonic() - start, WAIT_SECONDS))
            return {zone: self._zones[zone].reply for zone in requests}

    def _has_joined(self, state: ZoneState) -> bool:
        return state.ever_joined or any(other.declined for other in self._zones.values())

    def _send(self, requests: Mapping[str, bytes]) -> None:
        for zone, request in requests.items():
            self._zones[zone].request, self._zones[zone].reply = request, None
        self._server.changed.notify_all()

    def _wait_for(
        self, zones: list[str], done: Callable[[ZoneState], bool], seconds: float
    ) -> list[str]:
        """Wait until the zones are `done`. Return those that time out, or can no longer join."""
        deadline, remind_at = time.monotonic() + seconds, 0.0
        shown: list[str] = []
        while waiting := [zone for zone in zones if not done(self._zones[zone])]:
            if (now := time.monotonic()) >= deadline:
                break
            away = [zone for zone in waiting if not self._zones[zone].joined]
            if away and self._authenticator.own_fault():
                return away
            if (away and away != shown) or (remind_at and now >= remind_at):
                names = listed(away or waiting, most=30)
                self._notify(f"Waiting for zone {names}, for up to {deadline - now:.0f} s more.")
                shown, remind_at = away, 0.0
            remind_at = remind_at or now + _REMINDER_SECONDS
            self._server.changed.wait(min(deadline, remind_at) - now)
        return waiting

    @property
    def _max_wait(self) -> float:
        return self._timeout or max(WAIT_SECONDS, SLOWEST_REPLY_FACTOR * self._slowest)

    def _give_up(self, zones: list[str]) -> None:
        for zone in zones:
            state = self._zones[zone]
            how = "does not answer" if state.joined else "has not come back"
            how = how if state.ever_joined else "has not joined"
            if cause := state.last_refusal or self._authenticator.why_refused(zone):
                how += f" ({cause})"
            self._given_up[zone] = f"zone {zone} {how}"

    def _check(self) -> None:
        """End the job if a zone has declined or timed out."""
        declined = {zone: state.declined for zone, state in self._zones.items() if state.declined}
        if declined:
            self._reason = f"Zone {listed(declined)} declined."
            text = " ".join(f"Zone {z} declines: {reply.reason}." for z, reply in declined.items())
            if all(reply.cause == "rounds" for reply in declined.values()):
                raise Stop("round_limit", text)
            raise InputError(text)
        if self._given_up and (fault := self._authenticator.own_fault()):
            self._reason = "The coordinator's certificate has expired."
            raise InputError(fault)
        if self._given_up:
            self._reason = f"The coordinator gave up on zone {listed(self._given_up)}."
            names = listed(self._given_up.values(), "; ", most=30)
            advice = "To wait longer, give a larger timeout."
            raise Stop("agent_lost", f"Gave up after {self._max_wait:g} s: {names}. {advice}")
