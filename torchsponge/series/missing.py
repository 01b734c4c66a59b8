"""NumPy's statistics that skip NaN, without their warning for a slice that has nothing else.

A filter would silence it too, but filters belong to the whole process, and threads mix them up.
"""

from collections.abc import Callable
from functools import partial
from typing import Any

import numpy as np


def _of_present(statistic: Callable[..., Any], values: np.ndarray, axis: int | None = None) -> Any:
    is_empty = np.isnan(values).all(axis=axis, keepdims=True)
    if not is_empty.any():
        return statistic(values, axis=axis)
    is_void = is_empty.squeeze(axis)
    found = statistic(np.where(is_empty, 0, values), axis=axis) if values.size else 0
    return np.where(is_void, np.nan, found)[()]


nanmean = partial(_of_present, np.nanmean)
nanmedian = partial(_of_present, np.nanmedian)
nanvar = partial(_of_present, np.nanvar)
