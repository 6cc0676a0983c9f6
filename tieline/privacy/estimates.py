"""Estimate one zone's cost curve and injections, beside a public guess and any true values.

The guess knows the border and the outcome that a run publishes: the last flows and prices at the
ties. It takes the curve to be flat at that price, and each injection to be the flow on its tie.
"""

from collections.abc import Callable, Iterator
from functools import partial
from itertools import product
from typing import NamedTuple

import numpy as np

from tieline.privacy import truth
from tieline.privacy.curve_fit import FittedCurve, grid_curve, market_curve
from tieline.privacy.observations import Observer, Solve
from tieline.privacy.ward_fit import fitted_susceptance, stated_susceptance
from tieline_agents.agent import InfeasibleError
from tieline_agents.data.overlapping_market import OverlappingMarket
from tieline_agents.market.national import OrderMarket
from tieline_agents.market.own_units import OwnUnits
from tieline_agents.zone.zone_data import Zone
from tieline_protocol.arrays import Floats
from tieline_protocol.errors import InputError, ProtocolError

_SAMPLES = (np.arange(10) + 0.5) / 10
"""Sample points along a stretch of a curve. They avoid its ends and its middle, which are kinks."""
_NEAR = 0.1
"""Half-width of the stretch "near" the last export, as a share of the zone's volume.
Unlike the visited stretch, it is the same for all methods.
"""
_MIN_RANGE = 1e-4
"""Share of the zone's volume within which a run's exports count as a single point."""
_MAX_SCORED = 24
"""Most solves of one zone that are scored. The true curve of each takes twenty more solves."""
_MAX_FITTED = 4
"""Most solves whose Newton steps go into the fit of the susceptance, which they all share."""


class CurvePoint(NamedTuple):
    zone: str
    model: str
    period: str
    stretch: str
    net_export: float
    estimate: float
    guess: float
    truth: float


class Injection(NamedTuple):
    zone: str
    period: str
    scenario: str
    place: str
    estimate: float
    guess: float
    truth: float


class ZoneEstimates:
    """One zone's estimates. A `truth` is NaN without its data, or beyond what it can export."""

    def __init__(self, name: str, observer: Observer, data: truth.OperatorData | None) -> None:
        self.name, self._observer, self._data = name, observer, data
        self.notices: list[str] = []
        self.curve: list[CurvePoint] = []
        self.injections: list[Injection] = []
        try:
            estimated = not observer.damaged and self._estimate()
        except (InputError, InfeasibleError, ProtocolError) as error:
            self.notices = [f"Zone {name} is not scored, as the case is not the run's: {error}."]
            self._data = None
            estimated = self._estimate()
        if not estimated:
            self.notices = [f"Zone {name} is not estimated: its messages do not fit together."]

    @property
    def _zone(self) -> Zone | None:
        return self._data if isinstance(self._data, Zone) else None

    def _estimate(self) -> bool:
        try:
            curve = [*self._market_curves(), *self._grid_curves()]
            injections = [*self._tie_injections(), *self._bus_injections()]
        except (InputError, ProtocolError):
            raise
        except (ValueError, IndexError):  # An audit must still report on a forged transcript.
            return False
        self.curve, self.injections = curve, injections
        return True

    def _grid_curves(self) -> Iterator[CurvePoint]:
        solves = [solve for solve in self._observer.solves if solve.values and solve.layout.ties]
        firsts = _by_period(solves[::-1])
        if len(firsts) < len(solves) or any(solve.changed for solve in firsts):
            self.notices.append(
                "Cost curves come from each period's first solve, before a search, outages or a "
                "later stage changed the problem. The later rounds show more."
            )
        scored = _spread([solve for solve in firsts if self._has_truth(solve)], _MAX_SCORED)
        if len(firsts) > len(scored) == _MAX_SCORED:
            self.notices.append(f"Cost curves are scored in {_MAX_SCORED} periods, evenly spread.")
        for solve in firsts:
            if solve.layout.block_count > 1:
                over = "linked periods" if solve.opened.problem.linked else "scenarios"
                self.notices.append(f"A cost curve is that of the mean export over the {over}.")
            zone, periods = self._zone, self._periods(solve)
            true = partial(truth.grid_curve, zone, solve) if zone and solve in scored else None
            when = periods[0] if len(periods) == 1 else f"{periods[0]} to {periods[-1]}"
            yield from self._points(solve.opened.model, when, grid_curve(solve), true)

    def _has_truth(self, solve: Solve) -> bool:
        if self._zone is None:
            return False
        truth.check_periods(self._zone, self._observer.periods)
        if reason := truth.why_no_curve(solve.opened):
            self.notices.append(f"Cost curves are estimated but not scored {reason}.")
        return not reason

    def _market_curves(self) -> Iterator[CurvePoint]:
        if (opened := self._observer.market) is None:
            return
        zone = self._zone
        market: OrderMarket | OwnUnits | None = None
        if opened.extent is not None and zone is not None:
            truth.check_periods(zone, opened.periods if zone.grid.periods else ())
            market = OwnUnits(zone.grid, opened.extent)
        elif isinstance(self._data, OrderMarket):
            market = self._data.for_periods(opened.periods)
        if self._observer.has_blocks:
            self.notices.append(
                "Cost curves are those of the simple orders. Blocks are not estimated, though a "
                "search gives much of them away."
            )
        for period, clearings in sorted(self._observer.clearings.items()):
            if (curve := market_curve(clearings)) is not None:
                true = partial(truth.market_curve, market, period) if market else None
                yield from self._points("market", opened.periods[period], curve, true)

    def _points(
        self, model: str, period: str, curve: FittedCurve, true: Callable[[Floats], Floats] | None
    ) -> Iterator[CurvePoint]:
        reach = _NEAR * curve.volume
        stretches = {"visited": curve.visited, "near": (curve.export - reach, curve.export + reach)}
        for stretch, (least, most) in stretches.items():
            if most - least > _MIN_RANGE * curve.volume:
                exports = least + _SAMPLES * (most - least)
                prices = true(exports) if true else np.full(len(exports), np.nan)
                for mw, fitted, price in zip(exports, curve.price_at(exports), prices, strict=True):
                    values = mw, fitted, curve.price, price
                    yield CurvePoint(self.name, model, period, stretch, *values)

    def _tie_injections(self) -> Iterator[Injection]:
        solves = [solve for solve in self._observer.solves if solve.last is not None]
        solves = [solve for solve in solves if solve.opened.border.ac_count]
        if any(solve.opened.coupling == "flow" for solve in solves):
            self.notices.append("Injections are not estimated: the zones agreed on flows alone.")
        if not (solves := [solve for solve in solves if solve.opened.coupling != "flow"]):
            return
        opened, zone = solves[0].opened, self._zone
        sent = opened.coupling == "ward"
        susceptance = solves[0].equivalent.susceptance if sent else self._susceptance(solves)
        true = truth.susceptance(zone, opened) if zone else np.full(susceptance.shape, np.nan)
        ties = [f"tie {tie.name}" for tie in opened.border.ties[: opened.border.ac_count]]
        for solve in _by_period(solves):
            layout = solve.layout
            blocks = layout.split(np.asarray(solve.last)).blocks
            flows, laws = blocks[:, : layout.voltage_laws], blocks[:, layout.ties :]
            angles = (laws - flows) @ np.linalg.pinv(susceptance, 1e-12) if sent else laws
            estimates = laws if sent else flows + angles @ susceptance
            figures = np.stack([estimates, flows, flows + angles @ true], axis=-1).reshape(-1, 3)
            scenarios = solve.opened.border.scenarios if layout.scenarios > 1 else ("",)
            places = product(self._periods(solve), scenarios or range(layout.scenarios), ties)
            for (period, scenario, tie), row in zip(places, figures.tolist(), strict=True):
                yield Injection(self.name, period, str(scenario), tie, *row)

    def _susceptance(self, solves: list[Solve]) -> Floats:
        if self._observer.reduction is not None:
            return stated_susceptance(self._observer.reduction)
        return fitted_susceptance(_spread(solves, _MAX_FITTED))

    def _bus_injections(self) -> Iterator[Injection]:
        """Yield an overlapping market's injections. None is published, so the guess is zero."""
        if (sent := self._observer.injections) is None:
            return
        self.notices.append("No cost curve is estimated: these markets have no net export.")
        true = np.full(len(sent), np.nan)
        if isinstance(self._data, OverlappingMarket):
            true = truth.bus_injections(self._data, self._observer.share_requests)
        for row, (mw, actual) in enumerate(zip(sent.tolist(), true.tolist(), strict=True)):
            yield Injection(self.name, "", "", f"bus in row {row + 1}", mw, 0.0, actual)

    def _periods(self, solve: Solve) -> tuple[str, ...]:
        span = solve.opened.span
        return self._observer.periods[span.rows] if span else ("",)


def _by_period(solves: list[Solve]) -> list[Solve]:
    """Return, for each starting period in order, the last solve that starts there."""
    latest = {solve.opened.span.start if solve.opened.span else 0: solve for solve in solves}
    return [latest[start] for start in sorted(latest)]


def _spread(solves: list[Solve], most: int) -> list[Solve]:
    count = min(most, len(solves))
    return [solves[k * len(solves) // count] for k in range(count)]
