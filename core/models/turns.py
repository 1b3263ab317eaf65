"""The frame in which sensors take turns, which `tdma` follows and the plan analyses."""

from functools import lru_cache

import numpy as np
from numpy.typing import NDArray

from ..arrays import Vector

_TURNS_IN_A_FRAME, _LONGEST_FRAME = 200, 100_000


@lru_cache(1)
def frame_of(shares: Vector) -> NDArray[np.intp]:
    """Return the owner of each slot. Each sensor's turns are evenly spaced, as are idle slots."""
    wanted = np.array(shares) / max(sum(shares), 1.0)
    length = min(_TURNS_IN_A_FRAME / min(wanted[wanted > 0], default=1.0), _LONGEST_FRAME)
    turns = np.ceil(np.append(wanted, 1 - wanted.sum()) * length - 1e-6).astype(int).clip(0)
    # Their first turns are staggered, or all would fall due together.
    due = [(np.arange(count) + (i + 0.5) / len(turns)) / count for i, count in enumerate(turns)]
    return np.repeat(np.arange(len(turns)), turns)[np.argsort(np.concatenate(due), kind="stable")]
