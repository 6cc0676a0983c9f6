"""The commands of the four market designs."""

from typing import Annotated, Any

import typer

import tieline
from tieline.choices import BandRule, CouplingMethod, LinkRole, Settlement, SharingMethod
from tieline.cli.shared_options import CaseArgument, numbers, option, period_options, solving

app = typer.Typer()


@app.command()
@solving()
def couple(
    case: CaseArgument,
    method: Annotated[
        CouplingMethod,
        option(
            "cuts proves the optimum. bands is Migliavacca's iteration. central sees all orders."
        ),
    ] = "cuts",
    band_rule: Annotated[BandRule, option("For bands. The literal rule can stall.")] = "repaired",
    link_role: Annotated[
        LinkRole,
        option(
            "Whether links within a domain limit its trade further, or are extra DC capacity. "
            "auto takes limit if they join all its zones."
        ),
    ] = "auto",
    time_limit: Annotated[float, option("For the search over block orders, in seconds.")] = 480,
    **options: Any,
) -> "tieline.Result":
    """Couple national markets, each with a private order book."""
    return tieline.couple(
        case,
        method=method,
        band_rule=band_rule,
        link_role=link_role,
        time_limit=time_limit,
        **options,
    )


@app.command()
@solving()
def split(case: CaseArgument, **options: Any) -> "tieline.Result":
    """Clear a radial network by market splitting."""
    return tieline.split(case, **options)


@app.command()
@solving(period_options)
def share(
    case: CaseArgument,
    method: Annotated[
        SharingMethod,
        option(
            "shares keeps offers private. central sees all. independent has no cross-border offers."
        ),
    ] = "shares",
    reoffer: Annotated[
        bool,
        option("Offer capacity that one market leaves unused to the others.", "off", "--reoffer"),
    ] = False,
    **options: Any,
) -> "tieline.Result":
    """Overlapping markets share congested lines by their use."""
    return tieline.share(case, method=method, reoffer=reoffer, **options)


@app.command()
@solving()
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
    **options: Any,
) -> "tieline.Result":
    """Auction the capacity of all lines at once."""
    return tieline.auction(
        case,
        pairing=pairing,
        netting=netting,
        settlement=settlement,
        slices=int(slices) if slices.isdecimal() else numbers(slices, "--slices"),
        generator_share=generator_share,
        cap=None if cap is None else numbers(cap, "--cap"),
        incumbent=None if incumbent is None else numbers(incumbent, "--incumbent"),
        **options,
    )
