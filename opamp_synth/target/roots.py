"""Roots of a real polynomial, with the scatter of repeated roots taken out."""

from collections.abc import Sequence

import numpy as np

# Root finding spreads an m-fold root over a circle of relative radius (rounding error)^(1/m).
_ROUNDING = 1e-13
_ON_AXIS = 1e-9


def find_roots(coefficients: Sequence[float]) -> tuple[complex, ...]:
    """Return the roots, slowest first; real, imaginary and repeated ones are exactly so."""
    pending = [complex(root) for root in np.roots(coefficients)]
    roots: list[complex] = []
    while pending:
        first = pending[0]
        pending.sort(key=lambda root: abs(root - first))
        count = next(n for n in range(len(pending), 0, -1) if _is_one_root(pending[:n]))
        roots += [_snap(sum(pending[:count]) / count)] * count
        pending = pending[count:]
    return tuple(sorted(roots, key=lambda root: (abs(root), root.real, root.imag)))


def _is_one_root(cluster: list[complex]) -> bool:
    """Tell whether the cluster's polynomial is (s − centre)^m to within rounding."""
    centre = sum(cluster) / len(cluster)
    if centre == 0 or len(cluster) == 1:
        return all(root == centre for root in cluster)
    offsets = [root / centre - 1 for root in cluster]
    if max(map(abs, offsets)) > 0.5:
        return False
    return bool(np.abs(np.poly(offsets)[1:]).max() < _ROUNDING * 8 ** len(cluster))


def _snap(root: complex) -> complex:
    small = _ON_AXIS * abs(root)
    return complex(*(part if abs(part) > small else 0.0 for part in (root.real, root.imag)))


def damping(root: complex) -> float:
    """Return the damping ratio ζ: 1 for a stable real root, 0 on the imaginary axis."""
    return -root.real / abs(root) if root else 1.0
