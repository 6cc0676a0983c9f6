"""The runtime of `--listen`: the agents are wherever their operators have started them."""

from collections.abc import Callable, Mapping
from contextlib import ExitStack
from functools import partial
from pathlib import Path
from typing import Any

from tieline.runtimes.interface import AgentGone, Placement
from tieline.runtimes.remote import wire
from tieline.runtimes.remote.authenticator import checked_keyring
from tieline.runtimes.remote.hosting import hosted
from tieline.runtimes.remote.listener import Listener, Listening
from tieline_coordinator.job import Job
from tieline_coordinator.loop.journal import JournalPlace
from tieline_coordinator.loop.outcome import Outcome, Progress
from tieline_protocol.codec import decode, encode
from tieline_protocol.messages.link import Briefing, Ending


class RemoteRuntime:
    def __init__(
        self,
        placement: Placement,
        address: str,
        keys: Path,
        briefings: Mapping[str, Briefing],
        stack: ExitStack,
    ) -> None:
        """Host the listener until `stack` is closed."""
        wire.host_and_port(address, "listen", min_port=0)
        checked_keyring(keys, list(briefings))  # Fail before Ray is started.
        self._address, self._keys, self._timeout = address, keys, placement.timeout
        self._briefings = {zone: wire.encode_unnumbered(b) for zone, b in briefings.items()}
        self._report: Callable[[Progress], None] = lambda _: None
        self._listening = False
        self._call = stack.enter_context(hosted(placement.runtime, self._factory, self._show))

    def run(
        self, job: Job, storage: JournalPlace | None, report: Callable[[Progress], None]
    ) -> Outcome:
        self._report = report
        return decode(self._call("run", encode(job), storage), Outcome)

    def results(self, run: str | None) -> dict[str, Any]:
        """Make each operator keep its results. None of them comes to the coordinator."""
        if gone := self._call("collect"):
            raise AgentGone(*gone)
        return {}

    def end_run(self, ending: Ending, rounds: int) -> None:
        """Tell the operators that the run has ended, or they would wait for the coordinator."""
        # A run that is resumed after its last job has had no cause to listen yet.
        if self._listening or ending == "converged":
            self._call("end_run", ending, rounds)

    def _factory(self) -> wire.PartyFactory:
        return partial(
            Listener,
            address=self._address,
            keys=self._keys,
            briefings=self._briefings,
            timeout=self._timeout,
            limits=wire.LIMITS,
        )

    def _show(self, news: object) -> None:
        if isinstance(news, Progress):
            self._report(news)
        elif isinstance(news, Listening):
            self._address, self._listening = news.address, True
            wire.show(f"Listening on {news.address}.")
        else:
            wire.show(str(news))
