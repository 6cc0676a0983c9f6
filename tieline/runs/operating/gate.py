"""Stands between the coordinator and an operator's agent. No reply leaves but through it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tieline.runs.operating import folder
from tieline.runs.operating.rebuilding import collected_tables
from tieline.runs.operating.tally import Tally
from tieline.runs.operating.terms import Terms, declaration_of, undeclared
from tieline_agents.agent import sealed
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home import Home
from tieline_agents.files.tables.result_files import write_result_table
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.journal import Journal
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Envelope, Identity, Refusal, Reply, Request
from tieline_protocol.messages.link import Briefing, Collect, Declined, Farewell
from tieline_protocol.messages.periods import Batched

_OWN_TROUBLE = "it cannot use its own files, as it has told its operator"


class Gate:
    def __init__(
        self, *, zone: str, home: Path, out: Path, terms: Terms, say: Callable[[str], None]
    ) -> None:
        self._zone, self._home, self._out, self._terms, self._say = zone, home, out, terms, say
        self._journal: Journal | None = None
        self._agent: HomeAgent | None = None
        self._briefed = self._joined = False
        self.briefing: Briefing | None = None
        self.tally = Tally()
        self.tables: dict[str, Columns] = {}
        self.notices: list[str] = []
        self.parting: Farewell | Declined | None = None
        self.trouble = ""
        """Why its agent last had no answer. A method may have gone on all the same."""
        self.error = ""
        """What is wrong on this machine. It is not sent."""
        if ended := folder.unwritten_ending(out):  # The coordinator may be gone for good.
            self._begin(ended[0])
            self._part(*ended)

    @property
    def finished(self) -> bool:
        return self.parting is not None

    def connected(self) -> None:
        self._briefed = False

    def close(self) -> None:
        if self._journal is not None:
            journal, self._journal = self._journal, None
            journal.close()

    def handle(self, request: bytes) -> bytes:
        """The reply is in the transcript before it leaves."""
        number = -1
        try:
            try:
                envelope = decode(request, Envelope)
                number = envelope.number
                if not isinstance(envelope.message, Request):
                    raise ProtocolError("the message is not a request")
                reply = self._answer(envelope.message, request, number)
            except ProtocolError as error:
                self._note(f"Refused a message of the coordinator: {error}.")
                reply = sealed(number, Refusal("protocol", str(error)))
            return self._disclose(request, reply, number)
        except InputError as error:
            self.error = str(error)
            reply = self._declined(number, Declined("terms", _OWN_TROUBLE))
            with suppress(InputError):
                self._record(request, reply, number, repeated=True)
            return reply

    def _answer(self, request: Request, data: bytes, number: int) -> bytes:
        if isinstance(request, Briefing):
            if objection := self._terms.objection(request, self._zone) or self._other_run(request):
                return self._declined(number, Declined("terms", objection))
            self._begin(request)
            purpose, again = request.purpose, " again" * self._joined
            self._say(
                f"Joined{again} as zone {self._zone}, for {purpose.command} by {purpose.method}."
            )
            # A coordinator that is still there waits for an answer to its farewell.
            self._briefed, self._joined, self.parting = True, True, None
            return sealed(number, Done())
        if not self._briefed or self._agent is None or self.briefing is None:
            raise ProtocolError("a connection must begin with a briefing")
        if kind := undeclared(request, declaration_of(self.briefing)):
            reason = f"the request {kind} is no part of the method {self.briefing.purpose.method}"
            return self._declined(number, Declined("terms", reason))
        if isinstance(request, Farewell):
            self._part(self.briefing, request)
            return sealed(number, Done())
        if isinstance(request, Collect):
            return sealed(number, self._collect(self._agent))
        return self._agent.handle(data)

    def _other_run(self, briefing: Briefing) -> str:
        if self.briefing and folder.identity_of(self.briefing) != folder.identity_of(briefing):
            return "it was started for one run, and this is another"
        return ""

    def _begin(self, briefing: Briefing) -> None:
        # Another coordinator may have numbered other requests alike, so the agent starts afresh.
        if self.briefing is None or self.briefing.process != briefing.process:
            self._agent = agent = HomeAgent(Home.briefed(str(self._home), briefing))
            if not isinstance(files := agent.identify(), Identity):
                raise InputError(agent.error or f"There is no folder {self._home}.")
            self.notices += agent.notices
            if self._journal is None:
                self._journal = folder.open_journal(self._out, briefing, files)
                self._recount()
            else:
                self._journal.meet({self._zone: files})
        self.briefing = briefing

    def _part(self, briefing: Briefing, farewell: Farewell) -> None:
        if farewell.ending == "converged" and not self.tables:  # It was restarted after `Collect`.
            self.tables = collected_tables(Home.briefed(str(self._home), briefing), self._out)
        self.parting = farewell

    def _recount(self) -> None:
        """A restart gives the coordinator no further rounds."""
        for frame in folder.recorded(self._out):
            for request, reply in frame.messages.values():
                with suppress(ProtocolError):
                    asked, given = decode(request, Envelope), decode(reply or b"", Envelope)
                    self.tally.add(self.tally.weigh(asked.message, given.message))
                    self.tally.count_bytes(given.message, len(reply or b""), len(request))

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

    def _disclose(self, request: bytes, reply: bytes, number: int) -> bytes:
        given, is_new = decode(reply, Envelope).message, False
        with suppress(ProtocolError):  # A request that cannot be read gets only a refusal.
            disclosure = self.tally.weigh(decode(request, Envelope).message, given)
            if disclosure.is_round and self.tally.rounds == self._most_rounds:
                given = Declined("rounds", f"it answers at most {self._terms.max_rounds} rounds")
                reply = self._declined(number, given)
            else:
                self.tally.add(disclosure)
                is_new = bool(disclosure.digests)
        for own in given.replies if isinstance(given, Batched) else [given]:
            if isinstance(own, Refusal) and own.cause in ("infeasible", "input", "solver"):
                self.trouble = own.reason
        self.tally.count_bytes(given, len(reply), len(request))
        self._record(request, reply, number, repeated=not is_new)
        return reply

    @property
    def _most_rounds(self) -> int | None:
        """It may have been restarted with a lower limit than it has already used."""
        most = self._terms.max_rounds
        return most and max(most, self.tally.rounds)

    def _record(self, request: bytes, reply: bytes, number: int, repeated: bool) -> None:
        if self._journal is not None:
            messages = {self._zone: (request, reply)}
            self._journal.record(Frame(number, self.tally.rounds, repeated, messages))

    def _declined(self, number: int, declined: Declined) -> bytes:
        self.parting = declined
        return sealed(number, declined)

    def _note(self, text: str) -> None:
        if text not in self.notices:
            self.notices.append(text)
            self._say(text)
