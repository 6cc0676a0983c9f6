"""Stands between the coordinator and an operator's agent. No reply leaves but through it."""

from collections.abc import Callable
from contextlib import suppress
from pathlib import Path

from tieline.operator import operator_folder as folder
from tieline.operator.consent import consent
from tieline.operator.disclosure_counter import DisclosureCounter, is_answer
from tieline.operator.purposes import unbatched
from tieline.operator.rebuilding import collected_tables
from tieline.operator.terms import Terms
from tieline_agents.agent import sealed
from tieline_agents.data.schedule_tables import Columns
from tieline_agents.files.partitions.home_folder import Home
from tieline_agents.files.tables.result_files import write_result_table
from tieline_agents.home import HomeAgent
from tieline_coordinator.loop.checkpoint import writing
from tieline_coordinator.loop.journal import Journal
from tieline_coordinator.loop.transcript import Frame
from tieline_protocol.codec import decode
from tieline_protocol.errors import InputError, ProtocolError
from tieline_protocol.messages.base import Done, Envelope, Identity, Refusal, Reply, Request
from tieline_protocol.messages.link import Briefing, Collect, Declined, Farewell
from tieline_protocol.messages.subproblems import Batched
from tieline_protocol.messages.zones import WHERE_FINDINGS_ARE, CheckResult, Open

_OWN_TROUBLE = "it cannot use its own files, as it has told its operator"


class RequestFilter:
    def __init__(
        self, *, zone: str, home: Path, out: Path, terms: Terms, say: Callable[[str], None]
    ) -> None:
        self._zone, self._home, self._out, self._terms, self._say = zone, home, out, terms, say
        self._journal: Journal | None = None
        self._agent: HomeAgent | None = None
        self._briefed = self._joined = False
        self._scenarios_shown = 1
        self.briefing: Briefing | None = None
        self.tally = DisclosureCounter()
        self.tables: dict[str, Columns] = {}
        self.notices: list[str] = []
        self.parting: Farewell | Declined | None = None
        self.trouble = ""
        """A sentence on its agent's last failure. A method may have gone on all the same."""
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
            return self._join(request, number)
        if not self._briefed or self._agent is None or self.briefing is None:
            raise ProtocolError("a connection must begin with a briefing")
        if objection := self._terms.objection_to_request(request, self.briefing):
            return self._declined(number, Declined("terms", objection))
        if isinstance(request, Farewell):
            self._part(self.briefing, request)
            return sealed(number, Done())
        if isinstance(request, Collect):
            return sealed(number, self._collect(self._agent))
        self._show_scenarios(request)
        return self._agent.handle(data)

    def _join(self, briefing: Briefing, number: int) -> bytes:
        objection = self._terms.objection_to_run(briefing, self._zone, self._home)
        if objection := objection or self._other_run(briefing):
            return self._declined(number, Declined("terms", objection))
        self._begin(briefing)
        purpose, again = briefing.purpose, " again" if self._joined else ""
        self._say(f"Joined{again} as zone {self._zone}, for {purpose.command} by {purpose.method}.")
        if not self._joined:
            for line in consent(briefing, self._terms):
                self._say(line)
        # A coordinator that is still there waits for an answer to its farewell.
        self._briefed, self._joined, self.parting = True, True, None
        return sealed(number, Done())

    def _show_scenarios(self, request: Request) -> None:
        """Each scenario is a further point in every round, and a briefing need not list them."""
        counts = [part.layout.scenarios for part in unbatched(request) if isinstance(part, Open)]
        if (count := max(counts, default=0)) > self._scenarios_shown:
            self._scenarios_shown = count
            self._say(f"Each round asks for this zone's border flows in {count} scenarios.")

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
            asked = decode(request, Envelope).message
            disclosure = self.tally.weigh(asked, given)
            if self._exceeds_limit(disclosure.rounds):
                given = Declined("rounds", f"it answers at most {self._terms.max_rounds} rounds")
                reply = self._declined(number, given)
            else:
                self.tally.add(disclosure)
                is_new = bool(disclosure.digests) and is_answer(asked, given)
        for own in given.replies if isinstance(given, Batched) else [given]:
            if isinstance(own, Refusal) and own.cause in ("infeasible", "input", "solver"):
                self.trouble = f"This zone's last refusal was: {own.reason}."
            elif isinstance(own, CheckResult) and not own.passed:
                self.trouble = f"This zone's result fails its own check. {WHERE_FINDINGS_ARE}"
        self.tally.count_bytes(given, len(reply), len(request))
        self._record(request, reply, number, repeated=not is_new)
        return reply

    def _exceeds_limit(self, rounds: int) -> bool:
        """Free replies never do, though a restart may have lowered the limit below the count."""
        most = self._terms.max_rounds
        return most is not None and rounds > 0 and self.tally.rounds + rounds > most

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
