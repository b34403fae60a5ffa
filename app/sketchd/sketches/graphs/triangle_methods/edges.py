"""The `edges` method: count in a sample of the edges, and scale.

At rate p a triple of vertices is seen whole with probability p^2. Two triples are independent
unless they share a pair, when both are seen with probability p^3. So for any weights a on triples,
the variance of the sampled sum of a has the unbiased estimate

    (1 - p^2) (sum of a^2) + (1 - p) (sum of a a' over ordered pairs of triples that share a pair).

An interval reaches as many standard deviations as the Vysochanskij-Petunin inequality asks of any
unimodal distribution, and further by what a sample may miss altogether: see `_unseen`.
"""

import math
from collections.abc import Callable

import numpy as np

from sketchd.sketches.answers import Estimate, percent
from sketchd.sketches.graphs.triangle_methods.base import Method, MethodParams, undecoded
from sketchd.sketches.graphs.triangle_methods.census import Census, take_census
from sketchd.sketches.graphs.triangle_methods.samples import EdgeSample, Layout, ends_of
from sketchd.sketches.negatives import LEFT_OUT


class SampledEdges(Method):
    def __init__(self, params: MethodParams, seed: int) -> None:
        super().__init__(params, seed)
        self._deviations = 2 / (3 * math.sqrt(params.delta))

    @classmethod
    def edge_layout(cls, params: MethodParams) -> Layout:
        return EdgeSample.layout(params.capacity, params.vertices)

    @classmethod
    def guarantee(cls, params: MethodParams) -> str:
        return (
            f"Answers are exact up to {params.capacity:,} edges; past that they are scaled from a "
            f"sample, with a {percent(1 - params.delta)} interval from its estimated variance."
        )

    def triangles(self) -> Estimate:
        return self._from_sample(self._triangles)

    def clustering(self) -> Estimate:
        return self._from_sample(self._clustering)

    def _from_sample(self, estimate: Callable[[Census, float], Estimate]) -> Estimate:
        """Sampled edges have exact counts, so the positive ones are a sample of those present."""
        if not (found := self.edges.recover()):
            return undecoded()
        edges, rate = found
        present = edges.counts > 0
        answer = estimate(take_census(ends_of(edges)[present]), rate)
        if not present.all():
            answer.warnings.append(LEFT_OUT)
        return answer

    def _triangles(self, census: Census, rate: float) -> Estimate:
        seen = census.triangles
        if rate == 1:
            return Estimate.exact(seen)
        spread = self._spread(census, rate, closed=1, opened=0)
        lower, upper = seen - spread, seen + spread + self._unseen(census, rate)
        scale = round(rate**-2)
        return self.interval(seen * scale, max(seen, int(lower * scale)), math.ceil(upper * scale))

    def _clustering(self, census: Census, rate: float) -> Estimate:
        """Fieller's interval: each c for which 3 triangles - c wedges may have mean zero."""
        from scipy.optimize import brentq

        wedges = census.wedges
        estimate = 3 * census.triangles / max(wedges, 1)
        if rate == 1:
            return Estimate.exact(estimate)
        if not 0 <= estimate <= 1 or not wedges:
            return self.interval(None, 0, 1)
        unseen = self._unseen(census, rate)

        def excess(c: float) -> float:
            allowed = self._spread(census, rate, closed=3 - 3 * c, opened=-c)
            missed = 3 * (1 - c) * unseen if c > estimate else c * unseen
            return abs(c - estimate) * wedges - allowed - missed - 1e-9

        lower, upper = (brentq(excess, estimate, end) if excess(end) > 0 else end for end in (0, 1))
        return self.interval(estimate, lower, upper)

    def _spread(self, census: Census, rate: float, closed: float, opened: float) -> float:
        """The leeway of a sampled sum that weighs each triangle and each open wedge so."""
        closing = census.closing.astype(np.float64)
        at_u, at_v = (census.degrees[ends] - 1 - closing for ends in (census.u, census.v))
        opening = at_u + at_v  # the open wedges on each edge
        sums, squares = (
            closed * closing + opened * opening,
            closed**2 * closing + opened**2 * opening,
        )
        alone = closed**2 * closing.sum() / 3 + opened**2 * opening.sum() / 2
        on_edges = (sums**2 - squares).sum()
        # Open wedges with the same two ends form a 4-cycle. Paths of three edges bound those.
        on_gaps = opened**2 * (at_u * at_v + closing * opening / 2).sum()
        variance = (1 - rate**2) * alone + (1 - rate) * (on_edges + on_gaps)
        return self._deviations * math.sqrt(max(variance, 0))

    def _unseen(self, census: Census, rate: float) -> float:
        """Triangles that may be missing from the sample without a trace in its variance.

        A few lone triangles may be. So may ln(2 / delta) / p edges that each carry many, but no
        more than the degree of either end, which the sample does show.
        """
        rarity = math.log(2 / self.params.delta)
        missed = math.ceil(rarity / -math.log1p(-rate))
        hubs = census.degrees[::-1][: math.isqrt(2 * missed) + 2]
        carried = np.repeat(hubs, np.arange(len(hubs)))[:missed]  # each hub joined to all larger
        return rarity + rate * float((carried + self._deviations * np.sqrt(carried)).sum())
