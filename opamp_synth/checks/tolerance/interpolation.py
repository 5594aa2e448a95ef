"""The errors of very many boards, from their responses at a few frequencies.

Boards that differ by a few percent have responses that are sums of the same few curves. Cross
approximation finds those curves from a sample of boards, and as many frequencies that fix their
weights. The rest of each response is then one product of matrices.
"""

import numpy as np

from opamp_synth.arrays import Complexes, Floats
from opamp_synth.checks.tolerance.sampling import Population, peak_errors

# The curves are fitted to this many boards, to within this error; the sample's others test them.
_FITTED_BOARDS = 200
_FIT_ERROR = 5e-6
_TEST_ERROR = 5e-5
# A board this near the yield's limit is solved at every frequency, so that it is counted rightly.
_DOUBT = 4 * _TEST_ERROR
# With more curves than this share of the frequencies, little time is saved.
_MOST_CURVES = 0.4
# Few enough that their responses stay in cache.
_ROWS = 128


class Interpolation:
    """Stands in for a population. Where no few curves will do, it solves every frequency."""

    def __init__(self, boards: Population, sample: Complexes, limit: float) -> None:
        """`sample` holds the `ratios` of some hundreds of random boards."""
        self.parts, self._boards, self._limit = boards.parts, boards, limit
        self._few: Population | None = None
        columns, curves = _cross_approximation(sample[:_FITTED_BOARDS])
        if not columns:
            return
        self._weights = np.linalg.solve(curves[:, columns], curves).astype(sample.dtype)
        others = sample[_FITTED_BOARDS:]
        if np.abs(others[:, columns] @ self._weights - others).max() <= _TEST_ERROR:
            self._few = boards.thinned(boards.omega[columns])

    def errors(self, changes: Floats) -> Floats:
        """Return the largest |H/C − 1| for each row of `changes`."""
        if self._few is None:
            return self._boards.errors(changes)
        known = self._few.ratios(changes)
        rows = (known[start : start + _ROWS] for start in range(0, len(known), _ROWS))
        errors = np.concatenate([peak_errors(some @ self._weights) for some in rows], dtype=float)
        doubtful = np.abs(errors - self._limit) < _DOUBT
        doubtful[errors.argmax()] = True  # It may be reported as the worst case.
        errors[doubtful] = self._boards.errors(changes[doubtful])
        return errors


def _cross_approximation(ratios: Complexes) -> tuple[list[int], Complexes]:
    """Eliminate with full pivoting. Return the pivots' columns and rows, or none if too many."""
    left = ratios.copy()
    columns: list[int] = []
    curves: list[Complexes] = []
    while len(columns) < _MOST_CURVES * left.shape[1]:
        row, column = divmod(int(np.abs(left).argmax()), left.shape[1])
        if not abs(left[row, column]) > _FIT_ERROR:
            return columns, np.array(curves)
        columns.append(column)
        curves.append(left[row] / left[row, column])
        left -= left[:, [column]] * curves[-1]
        # The round-off that a large pivot leaves must not be chosen as a pivot itself.
        left[:, column] = 0
    return [], left
