"""Describe how a run reads an operator's folder, and convert that to and from a `Briefing`."""

from dataclasses import dataclass, field
from typing import Self

import numpy as np

from tieline_agents.data.grid import Periods, Scenarios
from tieline_agents.files.partitions.own_periods import PublicPeriods
from tieline_protocol.messages.link import (
    Briefing,
    ListedKeys,
    Purpose,
    Role,
    RunPeriods,
    ScenarioList,
)
from tieline_protocol.periods import PeriodList


@dataclass(frozen=True, kw_only=True)
class GridOptions:
    """The options of a run that say how an operator's grid is read."""

    snapshot: str | None = None
    angle_limits: bool = False
    periods: PublicPeriods | None = None
    costs_for: str | None = None
    """The name of the command, if it needs the generators' costs."""


@dataclass(frozen=True, eq=False, kw_only=True)
class Home:
    """An operator's folder, with the settings that the run reads it with."""

    zone: str
    path: str
    role: Role
    public: tuple[str, ...] = ()
    """The run's periods for coupling, and the public grid's buses for sharing."""
    choices: GridOptions = field(default_factory=GridOptions)
    outages: tuple[str, ...] = ()
    shift_keys: ListedKeys | None = None

    def briefing(self, purpose: Purpose, process: str) -> Briefing:
        choices = self.choices
        return Briefing(
            zone=self.zone,
            process=process,
            purpose=purpose,
            role=self.role,
            public=self.public,
            snapshot=choices.snapshot,
            angle_limits=choices.angle_limits,
            costs_for=choices.costs_for,
            periods=None if choices.periods is None else _run_periods(choices.periods),
            outages=self.outages,
            shift_keys=self.shift_keys,
        )

    @classmethod
    def from_briefing(cls, path: str, briefing: Briefing) -> Self:
        sent = briefing.periods
        return cls(
            zone=briefing.zone,
            path=path,
            role=briefing.role,
            public=briefing.public,
            choices=GridOptions(
                snapshot=briefing.snapshot,
                angle_limits=briefing.angle_limits,
                periods=None if sent is None else _public_periods(sent),
                costs_for=briefing.costs_for,
            ),
            outages=briefing.outages,
            shift_keys=briefing.shift_keys,
        )


def _run_periods(public: PublicPeriods) -> RunPeriods:
    every = public.every
    start, stop, _ = public.span.indices(len(every))
    return RunPeriods(
        every=PeriodList(names=tuple(every.ids.tolist()), hours=every.hours, weights=every.weights),
        start=start,
        stop=stop,
        scenarios=_scenario_list(public.scenarios),
        by_period=tuple(map(_scenario_list, every.scenarios)),
    )


def _public_periods(sent: RunPeriods) -> PublicPeriods:
    periods = sent.every
    return PublicPeriods(
        every=Periods(
            ids=np.array(periods.names, np.str_),
            hours=periods.hours,
            weights=periods.weights,
            scenarios=tuple(map(_scenarios, sent.by_period)),
        ),
        scenarios=_scenarios(sent.scenarios),
        span=slice(sent.start, sent.stop),
    )


def _scenario_list(scenarios: Scenarios) -> ScenarioList:
    return ScenarioList(tuple(scenarios.ids.tolist()), scenarios.probability)


def _scenarios(listed: ScenarioList) -> Scenarios:
    ids, no_renewables = np.array(listed.names, np.str_), np.empty((len(listed.names), 0))
    return Scenarios(ids=ids, probability=listed.probabilities, available=no_renewables)
