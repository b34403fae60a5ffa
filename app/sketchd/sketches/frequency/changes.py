"""The query `changes`, from bounds on each key's total in two sketches.

No total is negative, so a key that rose by d has a total of at least d on the higher side. The
keys that this side can name are therefore all the candidates, down to what it may have missed.
"""

from collections.abc import Callable
from typing import Annotated, Literal, NamedTuple

import numpy as np
from numpy.typing import NDArray
from pydantic import Field

from sketchd.sketches.answers import ItemEstimate, ItemEstimates

CUT_SHORT = "The search was cut short, so any key may be missing."

Direction = Annotated[
    Literal["up", "down"], Field(description="List the keys that rose, or those that fell.")
]


class Totals(NamedTuple):
    """Of each candidate, in one sketch."""

    estimate: NDArray[np.int64]
    lower: NDArray[np.int64]
    upper: NDArray[np.int64]


def changes(
    text: Callable[[int], str | None],
    high: Totals,
    low: Totals,
    unnamed: int | None,
    n: int,
    direction: str,
    confidence: float,
) -> ItemEstimates:
    """`unnamed` bounds the higher total of every key that is no candidate, if anything does."""
    gains, least, most = (
        high.estimate - low.estimate,
        high.lower - low.upper,
        high.upper - low.lower,
    )
    ranked = np.argsort(-gains, kind="stable")
    listed = ranked[: min(n, int(np.count_nonzero(gains > 0)))]
    answer, sign = ItemEstimates(items=[], confidence=confidence), 1 if direction == "up" else -1
    for at in listed.tolist():
        if (item := text(at)) is not None:
            lower, upper = sorted(sign * int(bound[at]) for bound in (least, most))
            change = sign * int(gains[at])
            answer.items.append(ItemEstimate(item=item, estimate=change, lower=lower, upper=upper))
    if unnamed is None:
        answer.warnings.append(CUT_SHORT)
        return answer
    missed = int(most[ranked[len(listed) :]].max(initial=unnamed))
    if missed > (least[listed].min() if len(listed) == n else 0):
        answer.warnings.append(
            f"Keys that {'rose' if sign > 0 else 'fell'} by up to {missed} do not stand out at "
            "this accuracy, and may be missing."
        )
    return answer
