"""The commands of the four market designs."""

from functools import partial
from typing import Annotated, Any

import typer

from tieline.choices import BandRule, LinkRole, Settlement
from tieline.cli.shared_options import (
    CaseArgument,
    Parsers,
    method_option,
    numbers,
    option,
    period_options,
    run_options,
    solving,
)

app = typer.Typer()

CouplingMethod: Any = method_option(
    "coupling",
    "cuts proves the optimum. bands is Migliavacca's iteration. central sees all orders.",
)
SharingMethod: Any = method_option(
    "sharing",
    "shares keeps offers private. central sees all. independent has no cross-border offers.",
)


@app.command()
@solving("couple", run_options)
def couple(
    case: CaseArgument,
    method: CouplingMethod = "cuts",
    band_rule: Annotated[BandRule, option("The rule of bands. literal can stall.")] = "repaired",
    link_role: Annotated[
        LinkRole,
        option(
            "Whether links within a domain limit its trade further, or are extra DC capacity. "
            "auto takes limit if they join all its zones."
        ),
    ] = "auto",
    time_limit: Annotated[float, option("Seconds allowed for the search over block orders.")] = 480,
) -> None:
    """Couple national markets, each with a private order book."""


@app.command()
@solving("split", run_options)
def split(case: CaseArgument) -> None:
    """Clear a radial network by market splitting."""


@app.command()
@solving("share", run_options, period_options)
def share(
    case: CaseArgument,
    method: SharingMethod = "shares",
    reoffer: Annotated[
        bool,
        option("Offer capacity that one market leaves unused to the others.", "off", "--reoffer"),
    ] = False,
) -> None:
    """Overlapping markets share congested lines by their use."""


_AUCTION_PARSERS: Parsers = {
    "slices": lambda text: int(text) if text.isdecimal() else numbers("--slices", text),
    "cap": partial(numbers, "--cap"),
    "incumbent": partial(numbers, "--incumbent"),
}


@app.command()
@solving("auction", run_options, parsers=_AUCTION_PARSERS)
def auction(
    case: CaseArgument,
    pairing: Annotated[
        str | None,
        option(
            "Auction the orders table, paired for charging by proportional, hub:ZONE, zbus, "
            "zbus:ZONE or min-charge.",
            "auction the bids table",
        ),
    ] = None,
    netting: Annotated[bool, option("Whether opposite flows cancel.")] = True,
    settlement: Annotated[Settlement, option("What a winning bid pays.")] = "marginal",
    slices: Annotated[
        str,
        option("A number of equal rounds, or each round's share of capacity.", metavar="N|LIST"),
    ] = "1",
    generator_share: Annotated[
        float | None, option("The injection's part of a pair's charge, 0 to 1.", "by the two bids")
    ] = None,
    cap: Annotated[
        str | None, option("A bidder wins at most B - A x price MW.", "none", metavar="B,A")
    ] = None,
    incumbent: Annotated[
        str | None,
        option(
            "Show an incumbent's profit with and without the cap. Prices in currency per MWh.",
            "none",
            metavar="ABROAD,HOME,THETA,MW",
        ),
    ] = None,
) -> None:
    """Auction the capacity of all lines at once."""
