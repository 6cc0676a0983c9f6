"""The figure of how far each block order is in or out of the money, and its outcome."""

from collections.abc import Iterator

import numpy as np

from tieline.output.reports.figures import Picture, canvas, label, logarithmic
from tieline.output.reports.highlights import BLOCK_OUTCOMES, block_outcomes
from tieline.output.results.market_results import CouplingResult

_MARKS = dict(zip(BLOCK_OUTCOMES, [("C3", "X"), ("C0", "o"), ("C7", "v")], strict=True))
"""The colour and the marker of each outcome."""
_MAX_NAMES = 25
_LOG_SCALE_RATIO = 30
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
        if len(group := blocks[blocks.outcome == outcome]):
            axes.scatter(
                group.quantity,
                group.margin,
                s=45 if len(group) <= 2 * _MAX_NAMES else 12,
                color=colour,
                marker=marker,
                linewidths=0,
                zorder=5 - layer,
                label=f"{outcome.capitalize()} ({len(group):,})",
            )
    if len(blocks) <= _MAX_NAMES:
        for name, *point in zip(blocks.block, blocks.quantity, blocks.margin, strict=True):
            axes.annotate(label(name), point, (5, 3), textcoords="offset points", fontsize=8)
    if blocks.quantity.max() > _LOG_SCALE_RATIO * blocks.quantity.quantile(0.25):
        logarithmic(axes, "x")
    sizes = blocks.margin.abs()
    if sizes.max() > _LOG_SCALE_RATIO * (near := sizes[sizes > 0].quantile(0.25)):
        axes.set_yscale("symlog", linthresh=10 ** np.floor(np.log10(near)))
        axes.yaxis.set_major_formatter(lambda value, _: f"{value:g}")
        axes.autoscale_view()
    axes.set(xlabel="MWh over the block's periods", ylabel="Gain per MWh at the final prices")
    figure.legend(loc="outside upper center", ncols=3)
    caption = (
        "A block above the line is in the money at the final prices. If it is rejected there, but "
        "not paradoxically, its parent or its exclusive group rules it out. A block that is "
        "accepted below the line is paid for by its children's gains."
    )
    yield Picture(name="blocks", title="Gains of the blocks", caption=caption, figure=figure)
