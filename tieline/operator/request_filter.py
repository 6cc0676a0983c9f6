"""The filter between the coordinator and an operator's agent. Every reply leaves through it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tieline.operator import operator_folder as folder
from tieline.operator.disclosure_counter import DisclosureCounter, is_answer
from tieline.operator.purposes import unbatched
from tieline.operator.terms import Terms, consent
from tieline_agents.agent import encode_reply
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.tables.result_files import write_result_table
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.journal import Journal
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import (
    Done,
    Envelope,
    Identity,
    Message,
    Refusal,
    Reply,
    Request,
)
from tieline_protocol.messages.link import Briefing, Declined, EndRun, StoreResults
from tieline_protocol.messages.subproblems import BatchReply
from tieline_protocol.messages.zones import CHECK_LOG_HINT, CheckResult, Open

_LOCAL_ERROR = "it cannot use its own files, as it has told its operator"


class RequestFilter:
    def __init__(
        self, *, zone: str, home: Path, out: Path, terms: Terms, show: Callable[[str], None]
    ) -> None:
        self._zone, self._home, self._out, self._terms, self._show = zone, home, out, terms, show
        self._journal: Journal | None = None
        self._agent: HomeAgent | None = None
        self._briefed = self._joined = False
        self._scenarios_shown = 1
        self.briefing: Briefing | None = None
        self.counter = DisclosureCounter()
        self.tables: dict[str, Columns] = {}
        self.notices: list[str] = []
        self.final_message: EndRun | Declined | None = None
        """The message that ended the run: the coordinator's, or this operator's own."""
        self.last_failure = ""
        """A sentence on the agent's last failure, which the method may have recovered from."""
        self.error = ""
        """An error in the operator's own files. Its text is never sent."""
        if ended := folder.unwritten_ending(out):  # The coordinator may be gone for good.
            self._begin(ended[0])
            self._finish(*ended)

    @property
    def finished(self) -> bool:
        return self.final_message is not None

    def connected(self) -> None:
        self._briefed = False

    def close(self) -> None:
        if self._journal is not None:
            journal, self._journal = self._journal, None
            journal.close()

    def handle(self, data: bytes) -> bytes:
        """Answer one encoded request. The reply is in the transcript before it is returned."""
        number, request = -1, None
        try:
            try:
                envelope = decode(data, Envelope)
                number, request = envelope.number, envelope.message
                if not isinstance(request, Request):
                    raise ProtocolError("the message is not a request")
                reply_data = self._answer(request, data, number)
            except ProtocolError as error:
                self._note(f"Refused a message of the coordinator: {error}.")
                reply_data = encode_reply(number, Refusal("protocol", str(error)))
            return self._disclose(request, data, reply_data, number)
        except InputError as error:
            self.error = str(error)
            reply_data = self._decline(number, Declined("terms", _LOCAL_ERROR))
            with suppress(InputError):
                self._record(data, reply_data, number, repeated=True)
            return reply_data

    def _answer(self, request: Request, data: bytes, number: int) -> bytes:
        if isinstance(request, Briefing):
            return self._join(request, number)
        if not self._briefed or self._agent is None or self.briefing is None:
            raise ProtocolError("a connection must begin with a briefing")
        if objection := self._terms.objection_to_request(request, self.briefing):
            return self._decline(number, Declined("terms", objection))
        if isinstance(request, EndRun):
            self._finish(self.briefing, request)
            return encode_reply(number, Done())
        if isinstance(request, StoreResults):
            return encode_reply(number, self._collect(self._agent))
        self._show_scenarios(request)
        return self._agent.handle(data)

    def _join(self, briefing: Briefing, number: int) -> bytes:
        if objection := self._terms.objection_to_run(briefing, self._zone, self._home):
            return self._decline(number, Declined("terms", objection))
        if self.briefing and folder.identity_of(self.briefing) != folder.identity_of(briefing):
            objection = "it was started for one run, and this is another"
            return self._decline(number, Declined("terms", objection))
        self._begin(briefing)
        purpose, verb = briefing.purpose, "Joined again" if self._joined else "Joined"
        self._show(f"{verb} as zone {self._zone}, for {purpose.command} by {purpose.method}.")
        if not self._joined:
            for line in consent(briefing, self._terms):
                self._show(line)
        # A coordinator that is still there will end the run again, and waits for the reply.
        self._briefed, self._joined, self.final_message = True, True, None
        return encode_reply(number, Done())

    def _show_scenarios(self, request: Request) -> None:
        """Show the number of scenarios: each adds a point per round, and briefings may omit it."""
        counts = [part.layout.scenarios for part in unbatched(request) if isinstance(part, Open)]
        if (count := max(counts, default=0)) > self._scenarios_shown:
            self._scenarios_shown = count
            self._show(f"Each round asks for this zone's border flows in {count} scenarios.")

    def _begin(self, briefing: Briefing) -> None:
        # Another coordinator may have numbered other requests alike, so the agent starts afresh.
        if self.briefing is None or self.briefing.process != briefing.process:
            self._agent = agent = HomeAgent(Home.from_briefing(str(self._home), briefing))
            if not isinstance(files := agent.identify(), Identity):
                raise InputError(agent.error or f"There is no folder {self._home}.")
            self.notices += agent.notices
            if self._journal is None:
                self._journal = folder.open_journal(self._out, briefing, files)
                self._recount()
            else:
                self._journal.meet({self._zone: files})
        self.briefing = briefing

    def _finish(self, briefing: Briefing, end_run: EndRun) -> None:
        # A converged run has no tables here if the operator was restarted after `StoreResults`.
        if end_run.ending == "converged" and not self.tables:
            home = Home.from_briefing(str(self._home), briefing)
            self.tables = folder.collected_tables(home, self._out)
        self.final_message = end_run

    def _recount(self) -> None:
        """Count the recorded exchanges, so that a restart gives the coordinator no more rounds."""
        for _, request, reply, request_data, reply_data in folder.exchanges(self._out):
            self.counter.add(self.counter.measure(request, reply))
            self.counter.count_bytes(reply, len(reply_data), len(request_data))

    def _collect(self, agent: HomeAgent) -> Reply:
        identity = agent.identify()
        try:
            if isinstance(identity, Identity) and identity.answered < 0:
                raise ProtocolError("it has answered nothing")
            self.tables = agent.tables()
        except ProtocolError:
            return Refusal("out_of_step", "it has been restarted")
        with writing(self._out):
            for name, columns in self.tables.items():
                write_result_table(self._out / f"{name}.csv", columns)
        return Done()

    def _disclose(
        self, request: Message | None, request_data: bytes, reply_data: bytes, number: int
    ) -> bytes:
        """Count and record a reply, or withhold it if it would pass the limit on rounds."""
        reply, is_new = decode(reply_data, Envelope).message, False
        if request is not None:  # A request that cannot be decoded gets only a refusal.
            disclosure = self.counter.measure(request, reply)
            if self._exceeds_limit(disclosure.rounds):
                reply = Declined("rounds", f"it answers at most {self._terms.max_rounds} rounds")
                reply_data = self._decline(number, reply)
            else:
                self.counter.add(disclosure)
                is_new = bool(disclosure.digests) and is_answer(request, reply)
        for part in reply.replies if isinstance(reply, BatchReply) else [reply]:
            if isinstance(part, Refusal) and part.cause in ("infeasible", "input", "solver"):
                self.last_failure = f"This zone's last refusal was: {part.reason}."
            elif isinstance(part, CheckResult) and not part.passed:
                self.last_failure = f"This zone's result fails its own check. {CHECK_LOG_HINT}"
        self.counter.count_bytes(reply, len(reply_data), len(request_data))
        self._record(request_data, reply_data, number, repeated=not is_new)
        return reply_data

    def _exceeds_limit(self, rounds: int) -> bool:
        """Free replies always pass, even if a restart has lowered the limit below the count."""
        limit = self._terms.max_rounds
        return limit is not None and rounds > 0 and self.counter.rounds + rounds > limit

    def _record(self, request: bytes, reply: bytes, number: int, repeated: bool) -> None:
        if self._journal is not None:
            messages = {self._zone: (request, reply)}
            self._journal.record(Frame(number, self.counter.rounds, repeated, messages))

    def _decline(self, number: int, declined: Declined) -> bytes:
        self.final_message = declined
        return encode_reply(number, declined)

    def _note(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            self._show(text)
