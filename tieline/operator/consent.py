"""Tells an operator in plain words all that it agrees to by accepting a briefing."""

from tieline.operator.purposes import declaration_of
from tieline.operator.terms import Terms
from tieline_protocol.messages import (
    admm,
    base,
    blocks,
    capacity,
    dc_lines,
    markets,
    newton,
    security,
    sequential,
    shares,
    subproblems,
    zones,
)
from tieline_protocol.messages.link import Briefing

_BLOCKS = "any block orders' states, summed volumes and value, which give most blocks away"
_NEWTON = "each round, its cost, its border prices and their sensitivity to every border flow"
_ROWS = "the PTDFs and margins of its critical lines, which it names only by number"
_DISCLOSED_BY: dict[type[base.Request], str] = {
    base.Hello: "a digest of its files",
    zones.Open: "its grid reduced onto its ties, and the rounded size of its load and prices",
    zones.ReportCost: "its total cost",
    zones.CheckSchedule: "whether its schedule passes its own check",
    admm.Propose: "each round, its border flows at given prices, which can show offer prices",
    admm.ReportBound: "its least cost at given prices, and its rounded surplus",
    newton.ReportOutline: "which of its ties are joined through its grid",
    **dict.fromkeys((newton.Start, newton.Advance, newton.Predict, newton.Correct), _NEWTON),
    subproblems.Survey: "whether it has storage or ramp limits",
    dc_lines.ReportCirculation: "whether its DC lines run both ways at once, and by how much",
    sequential.ReportPrices: "the exact prices of its marginal offers",
    sequential.ReportRange: "the rounded range of its offer prices, and its volume",
    security.Prepare: "its grid reduced exactly onto its ties, and whether it has set points",
    security.SetExternalEquivalent: "how many outages it studies, and how each shifts the flows on its ties",
    security.ReportLostFlows: "the flow that each of its outages would displace",
    security.Screen: "its overloads after outages, and which outages elsewhere matter to it",
    security.ReportTieLimits: "its own limit on a tie in a period in which an outage exceeds it",
    security.ReportMoves: "the cost of its set points, and the MW by which it leaves them",
    security.ReportOffers: "the rounded range of its units' costs, and their volume",
    capacity.ReducePatterns: "its shift keys and base case, reduced onto its ties",
    **dict.fromkeys((capacity.PatternExports, capacity.ReportOutageRows), _ROWS),
    markets.OpenMarket: (
        "its total supply and demand, the names of columns that it ignores, and the periods and "
        "rounded price of any block orders"
    ),
    markets.Clear: "each round, its welfare, volumes and price interval at a given net position",
    **dict.fromkeys((blocks.Select, blocks.AcceptBlocks), _BLOCKS),
    shares.LineShares: "each round, its injection at every bus, which shows its loads",
    shares.ReportSpare: "its offers' names and unused quantities",
}


def consent(briefing: Briefing, terms: Terms) -> list[str]:
    """Lines on the run's options, on every reply that it may ask for, and on its rounds."""
    replies = dict.fromkeys(
        _DISCLOSED_BY.get(request, f"the message {reply.wire_name}")
        for request, reply in declaration_of(briefing).items()
        if reply not in (base.Done, subproblems.Batched)  # These hold nothing of their own.
    )
    if "blocks" in terms.refused:
        replies.pop(_BLOCKS, None)
    rounds = f"at most {terms.max_rounds}" if terms.max_rounds else "any number of"
    options = _options(briefing)
    return [
        *([f"The run has {'; '.join(options)}."] if options else []),
        f"In {rounds} rounds, this zone agrees to send:",
        *(f"  - {reply}" for reply in replies),
    ]


def _options(briefing: Briefing) -> list[str]:
    purpose, options = briefing.purpose, []
    if purpose.model != "dispatch":
        options.append(f"the {purpose.model} model")
    if purpose.outages:
        options.append(f"{len(briefing.outages)} listed outages" if briefing.outages else "outages")
    if purpose.market:
        options.append("a zonal market of the zones' own units")
    if purpose.reoffer:
        options.append("reoffers")
    if briefing.shift_keys is not None:
        options.append(f"{len(briefing.shift_keys.names)} listed shift keys")
    if briefing.angle_limits:
        options.append("angle limits")
    if briefing.snapshot is not None:
        options.append(f"the snapshot {briefing.snapshot!r:.60}")
    names = briefing.public if briefing.role == "coupling" else ()
    if (span := briefing.periods) is not None:
        names = span.every.names[span.start : span.stop]
    if len(names) > 1:
        options.append(f"{len(names)} periods, from {names[0]!r:.60} to {names[-1]!r:.60}")
    elif names:
        options.append(f"the period {names[0]!r:.60}")
    return options
