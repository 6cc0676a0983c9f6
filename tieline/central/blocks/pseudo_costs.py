"""Choose the block to branch on by the welfare that its branches have cost (pseudo-costs)."""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats, Ints

_MIN_MOVE = 0.05
"""The least change of a ratio that a branch is taken to make."""


@dataclass(frozen=True, kw_only=True)
class Branch:
    block: int
    accepts: bool
    move: float
    """The change that the branch forces on the block's ratio."""


class PseudoCosts:
    def __init__(self, volumes: Floats, min_ratio: Floats) -> None:
        """`volumes` measure how far each block can move prices, and decide the first branches."""
        self._volumes, self._min_ratio = np.where(volumes > 0, volumes, np.inf), min_ratio
        self._sums, self._counts = np.zeros((2, 2, len(volumes)))
        """Sums and counts of the welfare lost per MW moved, by direction and block."""

    def branches(self, blocks: Ints, ratios: Floats) -> tuple[Branch, Branch]:
        """Return both branches of the block that should lower the bound most on both sides."""
        moves = np.maximum([ratios[blocks], self._min_ratio[blocks] - ratios[blocks]], _MIN_MOVE)
        usual = self._sums.sum() / max(self._counts.sum(), 1) or 1.0
        costs = (self._sums[:, blocks] + usual) / (self._counts[:, blocks] + 1)
        volumes = np.nan_to_num(self._volumes[blocks], posinf=0.0)
        best = int(np.argmax((costs * moves * volumes).prod(axis=0)))
        block, (down, up) = int(blocks[best]), moves[:, best]
        return (
            Branch(block=block, accepts=True, move=up),
            Branch(block=block, accepts=False, move=down),
        )

    def record(self, branch: Branch, loss: float) -> None:
        place = int(branch.accepts), branch.block
        self._sums[place] += max(loss, 0.0) / branch.move / self._volumes[branch.block]
        self._counts[place] += 1
