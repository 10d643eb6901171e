"""A table of recorded against true levels, and each row's influence on it."""

import numpy as np

from mebridge._typing import Floats, Ints


class UnseenLevelsError(Exception):
    """No validated row has these recorded ``levels``, or with none, no group has all of its own."""

    def __init__(self, levels: list[int]) -> None:
        super().__init__(levels)
        self.levels = levels


class CrossTable:
    """Of a random sample. Levels are positions, and ``true`` is −1 where it is not seen.

    ``joint`` has a row for each recorded level and a column for each true one.
    """

    def __init__(self, recorded: Ints, true: Ints, size: int) -> None:
        self._recorded, self._true, self._seen = recorded, true, true >= 0
        cells = (size * recorded + true)[self._seen]
        self.joint: Floats = 1.0 * np.bincount(cells, minlength=size**2).reshape(size, size)

    @property
    def matrix(self) -> Floats:
        return self.joint / self.joint.sum(axis=0)

    def slope_in_joint(self, slope: Floats) -> Floats:
        """From derivatives in the matrix's entries, recorded × true × quantities."""
        shared = np.einsum("rt,rtp->tp", self.matrix, slope)
        return (slope - shared) / self.joint.sum(axis=0)[:, None]

    def influence(self, slope: Floats) -> tuple[Floats, Floats | None]:
        """Of the table's rows, and those of a separate frame, given derivatives in ``joint``."""
        return slope[self._recorded, self._true] * self._seen[:, None], None


class ReweightedTable(CrossTable):
    """Each validated row stands for the frame's rows with its recorded level and its group.

    ``frame`` has the recorded levels of another table, if this one is not its own frame.
    """

    def __init__(
        self,
        recorded: Ints,
        true: Ints,
        size: int,
        groups: Ints | None = None,
        frame: Ints | None = None,
    ) -> None:
        super().__init__(recorded, true, size)
        self._frame = frame
        self._groups = np.zeros_like(recorded) if groups is None else groups
        counts = np.zeros((self._groups.max(initial=0) + 1, size, size))
        np.add.at(counts, tuple(each[self._seen] for each in (self._groups, recorded, true)), 1)
        validated = counts.sum(axis=2)
        cells = size * self._groups + recorded if frame is None else frame
        totals = np.bincount(cells, minlength=validated.size).reshape(validated.shape)
        lacking = (totals > 0) & (validated == 0)
        used = totals.any(axis=1) & ~lacking.any(axis=1)
        if not used.any():
            raise UnseenLevelsError(np.flatnonzero(~validated.any(axis=0) & totals.any(0)).tolist())
        divisors = np.maximum(validated, 1)
        self._inflation = used[:, None] * totals / divisors
        self._shares = used[:, None, None] * counts / divisors[:, :, None]
        self.joint = np.einsum("gr,grt->rt", totals, self._shares)

    def influence(self, slope: Floats) -> tuple[Floats, Floats | None]:
        means, cells = (
            np.einsum("grt,rtp->grp", self._shares, slope),
            (self._groups, self._recorded),
        )
        weights = self._seen * self._inflation[cells]
        validated = weights[:, None] * (slope[self._recorded, self._true] - means[cells])
        if self._frame is None:
            return validated + means[cells], None
        return validated, means[0, self._frame]
