"""A primal-dual interior-point method with Mehrotra's corrector, split at the borders."""

import math
from collections.abc import Callable, Mapping
from dataclasses import replace

import numpy as np

from tieline_coordinator.loop.outcome import Stop
from tieline_coordinator.loop.rounds import Budget, Rounds
from tieline_coordinator.loop.settings import Settings
from tieline_coordinator.methods.agreement import AboveCutoff, Accuracy, Agreement
from tieline_coordinator.methods.coupled_zones import INVOLVED, Zones
from tieline_coordinator.methods.grid_tolerances import newton_tolerances
from tieline_coordinator.methods.newton.border_system import BorderSystem, SharedValues
from tieline_coordinator.methods.newton.footprint import refuse_if_too_large
from tieline_coordinator.methods.newton.regularisation import Residuals, adapted_regularisation
from tieline_protocol.arrays import Floats, Ints
from tieline_protocol.border import Border
from tieline_protocol.messages.base import Request
from tieline_protocol.messages.newton import (
    Advance,
    Certificate,
    Condensed,
    Correct,
    Corrected,
    Predict,
    Predicted,
    ReportSparsity,
    SparsityPattern,
    Start,
    across_size,
)
from tieline_protocol.model import Model
from tieline_protocol.scale import power_of_two

_MIN_BASE_SHARE = 1 / 4000
"""Floor on the base power, as a share of the total load, to keep flows below `MAX_BORDER_VALUE`."""
_CORRECTOR_WEIGHTS = np.array([1.0, 0.7, 0.4, 0.15])
"""Trial weights for Mehrotra's second-order term, which can shorten a step far from the optimum."""
_MAX_CENTRING_RATIO = 0.6
"""Cap on Mehrotra's ratio mu_aff / mu over linked periods. There a few bounds cut nearly every
predictor short, and centring by the full ratio would slow the run."""
_TO_BOUNDARY = 0.995
"""The share of the longest step that is taken, which keeps the iterate interior."""
_HELD_GAP, _MIN_HELD_GAP = 0.3, 0.03
"""The range in which complementarity is held at the end, as shares of the allowed gap.

Over linked periods, rounding can keep a run from ending although complementarity is small enough. A
much smaller one would add to that rounding, while small, damped steps leave little.
"""
_DAMPINGS = 1e-6, 1e-2
"""The range of the zones' damping in those last steps. More leaves less rounding at the border, and
less lets the zones' own errors close. It moves to shrink the larger of the two."""
_STALL_STEPS = 25
"""The number of steps without a new low in the error after which a run has stalled."""
_CLOSE_GAP, _CLOSE_MW = 1e-3, 1e-2
"""The relative gap, and the residual in typical loads, from which flows show which limits break."""
_TRUSTED_DUAL = 1e-3
"""The dual residual, relative to the price, above which a bound cannot close a search's node."""


class Newton:
    budget = Budget(
        rounds=300, advice="Allow more rounds or a larger tolerance, or try the method central."
    )

    def __init__(self, rounds: Rounds, border: Border, model: Model, settings: Settings) -> None:
        full = settings.coupling == "full"
        self.zones = Zones(rounds, border, model, "angle" if full else "flow")
        refuse_if_too_large(self.zones, settings.memory_limit)
        self._rounds = rounds
        scale = self.zones.scale
        self._tolerances = newton_tolerances(scale, settings)
        self.negligible_mw = self._tolerances.negligible_mw
        power = scale.power / 4
        if model.linked:  # A country's load at one bus must not dwarf the ramps and the stores.
            power = min(power, max(4 * scale.smallest, power / 16))
        self._base_mw = power_of_two(max(power, _MIN_BASE_SHARE * scale.volume))
        self._base_price = power_of_two(scale.price)
        """The base power and the base price are powers of two, so that scaling costs no digits."""
        self._shared = self._ask_structure()

    def share(self, lost_flows: Mapping[str, Ints], latest: Floats) -> None:
        """Add lost flows to the shared values. An interior point has no use for `latest`."""
        self.zones.share(lost_flows, latest.shape[1])
        refuse_if_too_large(self.zones, np.inf)  # The lost flows lengthen the messages.
        self._shared = self._ask_structure()

    def _ask_structure(self) -> SharedValues:
        outlines = self._rounds.ask(
            dict.fromkeys(self.zones.names, ReportSparsity()),
            SparsityPattern,
            lambda zone: {"groups": (self.zones.layouts[zone].block_size,)},
        )
        return SharedValues(self.zones, {z: reply.groups for z, reply in outlines.items()})

    def solve(
        self, cutoff: float | None = None, when_close: Callable[[], None] | None = None
    ) -> Agreement:
        """Solve from a cold start. Call `when_close` once, when the flows have roughly settled."""
        shared = self._shared
        point = np.zeros(shared.links + shared.count * shared.width)  # In per unit.
        request: Request = Start(self._base_price, self._base_mw)
        best, since_best = np.inf, 0
        aim, damping = 0.0, math.sqrt(math.prod(_DAMPINGS))
        regularisation, previous = 1.0, None
        while since_best < _STALL_STEPS:
            requests = dict.fromkeys(self.zones.names, request)
            condensed = self._rounds.ask(requests, Condensed, self._shapes)
            cost, bound, error = self._assess(condensed, point, cutoff)
            if error <= 1:
                accuracy = Accuracy(cost=10 * self._allowed_gap(cost), mw=self._tolerances.mismatch)
                return self.zones.agreement(
                    *shared.split(self._base_mw * point), cost=cost, bound=bound, accuracy=accuracy
                )
            if when_close is not None and self._is_close(condensed, cost, bound):
                when_close()
                when_close = None
            best, since_best = (error, 0) if error < 0.95 * best else (best, since_best + 1)
            residuals = self._residuals(condensed, point)
            if previous is not None and isinstance(request, Advance) and shared.linked:
                regularisation = adapted_regularisation(request, previous, residuals)
            previous = residuals
            request, step = self._step(condensed, point, cost, aim)
            request = replace(request, regularisation=regularisation)
            if aim := request.aim:
                zones_bound = sum(zone.bound for zone in condensed.values())
                factor = 4.0 if zones_bound - bound > cost - zones_bound else 1 / 4
                damping = float(np.clip(factor * damping, *_DAMPINGS))
                request = replace(request, damping=damping)
            del condensed  # Over periods these are large, and the next ones are on their way.
            point += request.primal * step
        advice = "The case may be barely feasible: the method central can tell."
        raise Stop("stalled", f"No progress in {_STALL_STEPS} Newton steps. {advice}")

    def _assess(
        self, condensed: Mapping[str, Condensed], point: Floats, cutoff: float | None
    ) -> tuple[float, float, float]:
        """Return the cost, its lower bound, and the largest error as a multiple of its limit."""
        replies, shared = condensed.values(), self._shared
        gradient = np.abs(shared.gather({name: zone.gradient for name, zone in condensed.items()}))
        cost = sum(zone.cost for zone in replies)
        bound = sum(zone.bound for zone in replies)
        # The zones' gradients do not cancel yet, and a move of the border could gain by that.
        bound -= self._base_mw * self._base_price * float(gradient @ np.maximum(np.abs(point), 1))
        gap = max(cost - bound, abs(sum(z.residual_cost for z in replies)))
        primal = max(zone.primal_residual for zone in replies)
        border_dual = self._base_price * gradient.max(initial=0)
        dual = max(border_dual, *(zone.dual_residual for zone in replies))
        gap /= self._allowed_gap(cost)
        self._rounds.record(
            primal_residual=primal, dual_residual=dual, duality_gap=gap * self._tolerances.gap
        )
        if cutoff is not None and bound >= cutoff and dual < _TRUSTED_DUAL * self._base_price:
            raise AboveCutoff(bound)
        return cost, bound, max(gap, primal / self._tolerances.primal, dual / self._tolerances.dual)

    def _residuals(self, condensed: Mapping[str, Condensed], point: Floats) -> Residuals:
        replies = condensed.values()
        allowed_gap = self._allowed_gap(sum(zone.cost for zone in replies))
        gradient = self._shared.gather({name: zone.gradient for name, zone in condensed.items()})
        return Residuals(
            gradient=gradient,
            weights=self._base_mw * self._base_price * np.maximum(np.abs(point), 1) / allowed_gap,
            zone_gap=sum(zone.cost - zone.bound for zone in replies) / allowed_gap,
            primal=max(zone.primal_residual for zone in replies) / self._tolerances.primal,
            residual_cost=abs(sum(zone.residual_cost for zone in replies)) / allowed_gap,
        )

    def _is_close(self, condensed: Mapping[str, Condensed], cost: float, bound: float) -> bool:
        primal = max(zone.primal_residual for zone in condensed.values())
        size = self._allowed_gap(cost) / self._tolerances.gap
        return cost - bound < _CLOSE_GAP * size and primal < _CLOSE_MW * self.zones.scale.power

    def _allowed_gap(self, cost: float) -> float:
        return max(self._tolerances.gap * abs(cost), self.zones.scale.noise)

    def _step(
        self, condensed: Mapping[str, Condensed], point: Floats, cost: float, aim: float
    ) -> tuple[Advance, Floats]:
        """Predict and correct. Return how the zones advance, and the border's direction.

        `aim` is the complementarity that the last step held to, or zero: see `_HELD_GAP`.
        """
        shared, rounds = self._shared, self._rounds
        system = BorderSystem(shared, condensed, damped=aim > 0)
        affine = self._solve(system, {name: zone.rhs for name, zone in condensed.items()})
        predicted = rounds.ask(
            {name: Predict(shared.scatter(name, affine)) for name in condensed},
            Predicted,
            lambda name: {"complementarity": (2, 2), "rhs": (3, *condensed[name].rhs.shape)},
        )
        replies = predicted.values()
        primal, dual = min(1, *(z.primal for z in replies)), min(1, *(z.dual for z in replies))
        products = np.sum([zone.complementarity for zone in replies], axis=0)
        total = max(products[0, 0], 1e-300)
        ratio = np.array([1, primal]) @ products @ [1, dual] / total
        pairs = max(sum(zone.pairs for zone in replies), 1)
        # Mehrotra's rule: the centring target is mu (mu_aff / mu)^3.
        max_ratio = _MAX_CENTRING_RATIO if shared.linked else 1
        centring = float(min(max_ratio, ratio) ** 3 * total / pairs)
        weights = _CORRECTOR_WEIGHTS
        allowed = self._allowed_gap(cost) / (self._base_mw * self._base_price * pairs)
        if aim:
            aim, centring, weights = max(aim / 2, _MIN_HELD_GAP * allowed), 0.0, np.zeros(1)
        elif shared.linked and total / pairs < allowed:
            aim = centring = _HELD_GAP * allowed
        centre, second, refinement = (
            self._solve(system, {name: zone.rhs[k] for name, zone in predicted.items()})
            for k in range(3)
        )
        steps = np.array([affine + refinement + centring * centre, second])
        corrected = rounds.ask(
            {name: Correct(centring, shared.scatter(name, steps), weights) for name in condensed},
            Corrected,
            lambda name: {"lengths": (len(weights), 2), "ray.border": condensed[name].rhs.shape},
        )
        self._check_certificates({name: zone.ray for name, zone in corrected.items()}, point)
        lengths = np.min([zone.lengths for zone in corrected.values()], axis=0)
        lengths = np.minimum(1, _TO_BOUNDARY * lengths)
        if shared.linked:  # Among so many bounds, primal and dual steps are held by different ones.
            choice, other = lengths.argmax(axis=0).tolist()
            primal, dual = lengths[choice, 0], lengths[other, 1]
        else:
            choice, other = int(np.argmax(lengths.prod(axis=1))), None
            primal, dual = lengths[choice]
        advance = Advance(direction=choice, primal=primal, dual=dual, dual_direction=other, aim=aim)
        return advance, steps[0] + weights[choice] * steps[1]

    def _check_certificates(self, rays: Mapping[str, Certificate], point: Floats) -> None:
        """Raise `Infeasible` if no border values can meet the sum of the zones' inequalities."""
        unmatched = np.abs(self._shared.gather({name: ray.border for name, ray in rays.items()}))
        largest = max(ray.largest for ray in rays.values())
        # What does not cancel at the border is rounding. It counts over a generous move.
        move = 10 * np.maximum(np.abs(point), 1)
        excess = sum(ray.excess for ray in rays.values()) - unmatched @ move
        if excess <= max(largest, 1e-6) * self._tolerances.infeasible_mw / self._base_mw:
            return
        involved = [name for name, ray in rays.items() if ray.largest >= INVOLVED * largest]
        shares = {name: ray.border / (largest or 1) for name, ray in rays.items()}
        raise self.zones.conflict(shares, involved)

    def _solve(self, system: BorderSystem, rhs: Mapping[str, Floats]) -> Floats:
        step = system.solve(self._shared.gather(rhs))
        if not np.isfinite(step).all():
            raise Stop("stalled", "The border system is singular. Try the method central.")
        return step

    def _shapes(self, zone: str) -> Mapping[str, tuple[int, ...]]:
        linked, layout = self.zones.equivalents[zone].linked, self.zones.layouts[zone]
        size, links = layout.size, layout.day_ahead_size
        across = (across_size(layout.periods, layout.block_size),) if linked else ()
        return {
            "across": across,
            "links": (links,),
            "blocks": (self._shared.count, self._shared.entry_counts[zone]),
            "raising": (-1, size),
            "lowering": (-1, size),
            "rhs": (size,),
            "gradient": (size,),
        }
