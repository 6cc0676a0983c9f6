"""How far each block order is from the money, and what became of it."""

from collections.abc import Iterator

import numpy as np

from tieline.output.reports.block_list import OUTCOMES, block_outcomes
from tieline.output.reports.figures import Picture, canvas, label, logarithmic
from tieline.output.results.market_results import CouplingResult

_MARKS = dict(zip(OUTCOMES, [("C3", "X"), ("C0", "o"), ("C7", "v")], strict=True))
"""The colour and the marker of each outcome."""
_MOST_NAMES = 25
_WIDE = 30
"""The ratio of the largest to a typical value, past which an axis is logarithmic."""


def block_gains(result: CouplingResult) -> Iterator[Picture]:
    if result.blocks.empty:
        return
    blocks = block_outcomes(result)
    share = blocks.accepted_ratio.where(blocks.accepted_ratio > 0, 1.0)
    blocks["margin"] = blocks.gain / (share * blocks.quantity)
    if (blocks := blocks[np.isfinite(blocks.margin)]).empty:
        return
    figure, axes = canvas(4.2)
    axes.axhline(0, color="black", linewidth=0.8)
    for layer, (outcome, (colour, marker)) in enumerate(_MARKS.items()):
        if len(own := blocks[blocks.outcome == outcome]):
            axes.scatter(
                own.quantity,
                own.margin,
                s=45 if len(own) <= 2 * _MOST_NAMES else 12,
                color=colour,
                marker=marker,
                linewidths=0,
                zorder=5 - layer,
                label=f"{outcome.capitalize()} ({len(own):,})",
            )
    if len(blocks) <= _MOST_NAMES:
        for name, *point in zip(blocks.block, blocks.quantity, blocks.margin, strict=True):
            axes.annotate(label(name), point, (5, 3), textcoords="offset points", fontsize=8)
    if blocks.quantity.max() > _WIDE * blocks.quantity.quantile(0.25):
        logarithmic(axes, "x")
    sizes = blocks.margin.abs()
    if sizes.max() > _WIDE * (near := sizes[sizes > 0].quantile(0.25)):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(near)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.autoscale_view()
    axes.set(xlabel="MWh over the block's periods", ylabel="Gain per MWh at the final prices")
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "A block above the line gains, or would if the prices stayed as they are. One that is "
        "plainly rejected there is ruled out by its parent or its group. One that is accepted "
        "below the line is carried by its children."
    )
    yield Picture(name="blocks", title="Gains of the blocks", caption=caption, figure=figure)
