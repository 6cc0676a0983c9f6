"""Which block to branch on, by what its branches have cost so far (pseudo-costs)."""

from dataclasses import dataclass

import numpy as np

from tieline_protocol.arrays import Floats, Ints

_LEAST_MOVE = 0.05
"""The least change of a ratio that a branch is taken to make."""


@dataclass(frozen=True, kw_only=True)
class Branch:
    block: int
    accepts: bool
    move: float
    """How far the block's ratio must go."""


class PseudoCosts:
    def __init__(self, volumes: Floats, min_ratio: Floats) -> None:
        """`volumes` say how far each block can move prices, which is all there is to go by at
        first."""
        self._volumes, self._min_ratio = np.where(volumes > 0, volumes, np.inf), min_ratio
        self._sums, self._counts = np.zeros((2, 2, len(volumes)))
        """Of the welfare lost per MW moved, by direction and block."""

    def branches(self, broken: Ints, ratios: Floats) -> tuple[Branch, Branch]:
        """Of the block that should lower the bound most on both sides."""
        moves = np.array([ratios[broken], self._min_ratio[broken] - ratios[broken]]).clip(
            _LEAST_MOVE
        )
        usual = self._sums.sum() / max(self._counts.sum(), 1) or 1.0
        costs = (self._sums[:, broken] + usual) / (self._counts[:, broken] + 1)
        volumes = np.nan_to_num(self._volumes[broken], posinf=0.0)
        best = int(np.argmax((costs * moves * volumes).prod(axis=0)))
        block, (down, up) = int(broken[best]), moves[:, best]
        return (
            Branch(block=block, accepts=True, move=up),
            Branch(block=block, accepts=False, move=down),
        )

    def record(self, branch: Branch, loss: float) -> None:
        place = int(branch.accepts), branch.block
        self._sums[place] += max(loss, 0.0) / branch.move / self._volumes[branch.block]
        self._counts[place] += 1
