"""The power of leads or sweeps about their own means."""

import numpy as np

from sephil.core.kernel import fast_kernel
from sephil.core.records import Floats


@fast_kernel
def row_variances(rows: Floats) -> Floats:
    """`rows.var(axis=1)` in one pass. Each is taken from its first value, as offsets are large."""
    variances, length = np.empty(len(rows)), rows.shape[1]
    for at in range(len(rows)):
        row, total, squares = rows[at], 0.0, 0.0
        for n in range(length):
            total += row[n] - row[0]
            squares += (row[n] - row[0]) ** 2
        variances[at] = max(squares / length - (total / length) ** 2, 0.0)
    return variances
