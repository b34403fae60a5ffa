"""L0 sampler: random keys from those whose total is not zero, under insertions and deletions.

Every such key is equally likely, however large or small its total, and whatever its sign. Draws are
independent, and come with the key's text and exact total. Each is made by a sampler of its own,
which spreads the keys over geometric levels of 1-sparse cells and draws one that it finds alone. A
sampler fails one time in six at worst, so there are enough spare ones to make all `samples` draws
with probability 1 - delta, from up to 2^38 keys. The seed fixes the draws: asking again repeats
them.

Jowhari, Saglam and Tardos, "Tight bounds for Lp samplers, finding duplicates in streams, and
related problems", 2011.
"""

from pydantic import Field

from sketchd.sketches.answers import ItemCount, percent
from sketchd.sketches.negatives import warn_of_listed
from sketchd.sketches.params import Sizing, accuracy, dimension
from sketchd.sketches.queries import MAX_LIST, query
from sketchd.sketches.registry import register
from sketchd.sketches.sampling.answers import Draws, Sample
from sketchd.sketches.structures.key_recovery import CellSketch, NamedParams, item_counts
from sketchd.sketches.structures.l0_draws import Samplers, draws_failure


class L0SamplerParams(NamedParams):
    samples: int = Field(default=100, ge=1, le=MAX_LIST, description="Independent draws to hold.")
    delta: float = accuracy(0.001, "The chance that fewer draws than that succeed.")
    samplers: int = dimension("Samplers, spare ones included. An update costs one cell in each.")

    sizing = (Sizing("delta", "samplers", lambda p, n: draws_failure(p.samples, n), most=2**30),)


class L0Sample(Sample[ItemCount]):
    pass


@register
class L0Sampler(CellSketch[L0SamplerParams, Samplers]):
    kind = "l0_sampler"
    summary = "Which keys are a uniform sample of those that remain after deletions?"
    space = "80 (max_key_bytes + 16) bytes for each of about 1.2 samples + ln(1 / delta) samplers"
    examples = ({"samples": 3, "delta": 0.05, "max_key_bytes": 16},)

    @classmethod
    def size(cls, params: L0SamplerParams) -> int:
        return Samplers.size(params.samplers, params.words)

    @classmethod
    def row_seconds(cls, params: L0SamplerParams) -> float:
        return 1e-8 * params.samplers

    @classmethod
    def guarantee(cls, params: L0SamplerParams) -> str:
        success = 1 - draws_failure(params.samples, params.samplers)
        return (
            "Each draw is uniform over the keys whose total is not zero, and has the exact total; "
            f"with probability {percent(success)} all {params.samples} independent draws succeed."
        )

    def setup(self) -> None:
        self.table = Samplers(self.params.samplers, self.params.words, self.seed)

    @query()
    def sample(self, n: Draws = None) -> L0Sample:
        """Keys drawn uniformly, with replacement, each with its exact total."""
        if not self.table.cells.any():
            return L0Sample(status="empty", items=[])
        answer = L0Sample.of(item_counts(self.table.draw()), n, self.params.samples)
        answer.warnings += warn_of_listed(draw.count for draw in answer.items)
        return answer
