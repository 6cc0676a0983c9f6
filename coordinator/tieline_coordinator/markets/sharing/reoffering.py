"""Offer the capacity that one market leaves unused to the others."""

import numpy as np

from tieline_coordinator.loop.rounds import Rounds
from tieline_coordinator.markets.sharing.shared_limits import Loading
from tieline_protocol.arrays import Bools, Floats
from tieline_protocol.messages.base import Done
from tieline_protocol.messages.shares import Reoffer, ReportSpare, Spare

_MAX_PASSED = 1e3
"""Cap on the MW passed on at once, as a multiple of the traded MW. Taking nearly all of 1e9 MW
would round off what is left."""


class Reoffering:
    def __init__(self, rounds: Rounds, markets: tuple[str, ...]) -> None:
        self._rounds, self._markets = rounds, markets
        self._shifted: Floats = np.empty(0)
        """The MW that each offer to each market has gained, or if negative lost."""
        self._passed_on: Bools = np.empty(0, np.bool_)

    def pass_on(self, loading: Loading, settled: float) -> bool:
        """Pass each offer's unused MW, in equal parts, to the markets that would gain from them.

        A market that has passed an offer on does not get it back, so that this comes to an end.
        Return False once no offer has more than `settled` MW to pass.
        """
        replies = self._rounds.ask(dict.fromkeys(self._markets, ReportSpare()), Spare).values()
        names = np.concatenate([np.array(reply.offers, np.str_) for reply in replies])
        offer = np.unique(names, return_inverse=True)[1]
        if not len(self._shifted):
            self._shifted, self._passed_on = np.zeros(len(names)), np.zeros(len(names), np.bool_)
        wanted = (np.concatenate([reply.wanted for reply in replies]) > 0) & ~self._passed_on
        takers = np.bincount(offer, wanted)[offer]
        given = np.concatenate([reply.unused for reply in replies]) * (takers > 0) * ~wanted
        if given.max(initial=0) <= settled:
            return False
        given = np.minimum(given, _MAX_PASSED * loading.traded or np.inf)
        self._shifted += wanted * np.bincount(offer, given)[offer] / np.maximum(takers, 1) - given
        self._passed_on |= given > loading.rounding
        parts = np.split(self._shifted, np.cumsum([len(reply.offers) for reply in replies])[:-1])
        self._rounds.ask(dict(zip(self._markets, map(Reoffer, parts), strict=True)), Done)
        return True
