"""Where seeded faults strike, and each party's log of its steps, which outlasts its process."""

import os
import random
import signal
import threading
from collections.abc import Iterator, Mapping
from contextlib import contextmanager
from dataclasses import dataclass, field
from pathlib import Path
from typing import Literal

from tieline_protocol.codec import decode
from tieline_protocol.messages.base import Envelope

COORDINATOR = "coordinator"
COLLECT, FAREWELL, WRITE = "Collect", "Farewell", "Write"
"""The steps after the last round. The third is no request: the party is to write its result."""
_MOST_KILLS = 3
"""Of one party in one run. A zone that fails four times in a row is given up."""
_ENDS = 4
"""So many steps at either end of a run are drawn as often as all the rest."""
_RECOVERY_STEPS = 8
_LONGEST_DELAY = 0.002

Place = tuple[bool, int]
"""Whether a step is one of the undisturbed run's, and its count among those or among the others."""


@dataclass(frozen=True, kw_only=True)
class Fault:
    kind: Literal["kill", "drop"]
    moment: Literal["before", "during", "after"]
    """Of handling the request. The reply never arrives."""
    delay: float
    """Seconds into the step, for `during`."""


@dataclass(frozen=True, kw_only=True)
class Strike:
    """A fault that has happened."""

    party: str
    kind: str
    stage: str


@dataclass(frozen=True, kw_only=True)
class Plan:
    folder: Path
    """For the logs."""
    steps: Mapping[str, list[str]] = field(default_factory=dict)
    """Each party's, in the undisturbed run."""
    faults: Mapping[str, Mapping[Place, Fault]] = field(default_factory=dict)

    def logged_steps(self) -> dict[str, list[str]]:
        return {log.stem: log.read_text().split() for log in sorted(self.folder.glob("*.steps"))}

    def strikes(self) -> list[Strike]:
        return [
            Strike(party=log.stem, kind=kind, stage=stage)
            for log in sorted(self.folder.glob("*.strikes"))
            for kind, stage in (line.split(" ", 1) for line in log.read_text().splitlines())
        ]


def drawn(
    chance: random.Random, folder: Path, steps: Mapping[str, list[str]], drops: bool = False
) -> Plan:
    def place(count: int) -> Place:
        ends = min(_ENDS, count)
        return chance.choice(
            [
                (True, chance.randrange(ends)),
                (True, chance.randrange(count)),
                (True, chance.randrange(count)),
                (True, count - 1 - chance.randrange(ends)),
                (False, chance.randrange(_RECOVERY_STEPS)),
            ]
        )

    faults = {}
    for party, own in steps.items():
        kinds = ["drop"] * (drops and party != COORDINATOR)
        kinds += ["kill"] * chance.randint(1, _MOST_KILLS)
        faults[party] = {
            place(len(own)): Fault(
                kind=kind,
                moment=chance.choice(["before", "during", "after"]),
                delay=chance.uniform(0, _LONGEST_DELAY),
            )
            for kind in kinds
        }
    return Plan(folder=folder, steps=steps, faults=faults)


def step_of(request: bytes) -> str:
    """Without a run folder all jobs are numbered alike, so the job's part is left out."""
    envelope = decode(request, Envelope)
    count = envelope.number % 2**30
    return envelope.message.wire_name + f":{count}" * bool(count)


class Victim:
    """One life of a party. It reads from the log how far the earlier ones have come.

    A disturbed run has the steps of the undisturbed one, in order, with those of recovery between.
    """

    def __init__(self, plan: Plan, party: str) -> None:
        self._steps, self._faults = plan.steps.get(party, []), plan.faults.get(party, {})
        self._log = plan.folder / f"{party}.steps"
        self._counts, self._stage = {True: 0, False: 0}, ""
        for step in self._log.read_text().split() if self._log.exists() else ():
            self._place(step)

    def fault_at(self, step: str) -> Fault | None:
        _append(self._log, step)
        place = usual, count = self._place(step)
        if step in (COLLECT, FAREWELL, WRITE):
            self._stage = "collection" if step == COLLECT else "ending"
        elif usual:
            self._stage = "set-up" if count < _ENDS else "rounds"
        else:
            self._stage = "recovery"
        return self._faults.get(place)

    def note(self, fault: Fault) -> None:
        _append(self._log.with_suffix(".strikes"), f"{fault.kind} {self._stage}")

    @contextmanager
    def exposed(self, fault: Fault | None) -> Iterator[None]:
        """If the fault is a kill, this process does not outlive the block."""
        if fault is None or fault.kind != "kill":
            yield
            return
        self.note(fault)
        if fault.moment == "before":
            _die()
        if fault.moment == "during":
            threading.Timer(fault.delay, _die).start()
        try:
            yield
        finally:
            _die()

    def _place(self, step: str) -> Place:
        usual = self._steps[self._counts[True] :][:1] == [step]
        self._counts[usual] += 1
        return usual, self._counts[usual] - 1


def _die() -> None:
    os.kill(os.getpid(), signal.SIGKILL)


def _append(path: Path, line: str) -> None:
    with path.open("a") as file:
        file.write(line + "\n")
