import math

import numpy as np
import pytest
from scipy.spatial.distance import cdist, pdist

from sketchd.sketches import create, dumps, loads
from sketchd.sketches.errors import CountOverflowError, RowError, TooLargeError
from tests.support import reference
from tests.support.streams import assert_coverage, covers


def projection(dimension, **params):
    return create("jl_projection", dimension=dimension, **params)


def distortions(sketch, points):
    """The error of every squared distance, as a share of it."""
    images = np.array([sketch.project(point).vector for point in points])
    return np.abs(pdist(images, "sqeuclidean") / pdist(points, "sqeuclidean") - 1)


def image(vector, width, seed):
    across = -(-width // 8)
    words = reference.words(seed, "jl_projection", -(-len(vector) // 8) * across)
    return [
        sum(
            -x if words[i // 8 * across + j // 8] >> (j % 8 * 8 + i % 8) & 1 else x
            for i, x in enumerate(vector)
        )
        for j in range(width)
    ]


def test_the_image_is_the_product_with_the_specified_signs():
    vector = [3, -1, 0, 7, 0.5, 2, 2, -9] + [0] * 8 + [4, 0, -5]
    wanted = [x / math.sqrt(11) for x in image(vector, 11, 7)]
    found = projection(19, target_dimension=11, seed=7).project(vector).vector
    assert found == pytest.approx(wanted, rel=1e-15)


@pytest.mark.parametrize(("rows", "dimension"), [(1, 1), (8, 32), (19, 107)])
def test_the_images_of_a_batch_are_exact_up_to_the_largest_coordinates(rows, dimension):
    points = np.random.default_rng(0).integers(-(2**52), 2**52, (rows, dimension)) * 8
    points[8:16, 32:64] = 0
    sketch = projection(dimension, target_dimension=11, resolution=1, seed=7)
    sketch.update(points, ids=range(rows))
    assert sketch.images.low.tolist() == [image(point, 11, 7) for point in points.tolist()]


@pytest.mark.parametrize("rows", [9, 16, 41])
@pytest.mark.parametrize("peak", [2**25 - 1, 2**25, 2**31 - 1, 2**31])
def test_rows_that_share_a_lane_stay_exact_at_the_edge_of_32_bits(rows, peak):
    """Each row has the signs of one output, or their opposites, so its sum there is the extreme."""
    signs = np.array([image(unit, 11, 7) for unit in np.eye(130, dtype=int).tolist()])
    points = (signs[:, np.arange(rows) % 11] * (-1) ** (np.arange(rows) // 3)).T * peak
    points[:, np.arange(130) % 64 > 0] *= peak <= 2**25
    points[16:32] //= 1000
    sketch = projection(130, target_dimension=11, resolution=1, seed=7)
    assert sketch.update(points, ids=range(rows)).images.low.tolist() == (points @ signs).tolist()


@pytest.mark.parametrize(("epsilon", "points"), [(0.3, 1000), (0.05, 10**6), (0.9, 2)])
def test_the_target_dimension_is_that_of_the_lemma(epsilon, points):
    wanted = math.log(points * (points - 1) / 0.01) / (epsilon**2 / 4 - epsilon**3 / 6)
    params = projection(5, epsilon=epsilon, points=points).params
    assert params.target_dimension == math.ceil(wanted)


@pytest.mark.parametrize("shape", ["gaussian", "sparse", "scales"])
def test_all_distances_are_within_epsilon_and_not_far_within(shape):
    rng = np.random.default_rng(1)
    points = {
        "gaussian": rng.normal(size=(20, 800)),
        "sparse": np.eye(20, 800) + np.eye(20, 800, 1),
        "scales": rng.random((20, 800)) * np.logspace(-2, 4, 20)[:, None],
    }[shape]
    worst = [distortions(projection(800, points=20, seed=s), points).max() for s in range(25)]
    assert_coverage(np.less_equal(worst, 0.3), 0.99)
    assert np.median(worst) > 0.3 / 3


def test_distances_on_optdigits_are_within_epsilon(digits):
    sketch = projection(64, points=len(digits)).update(digits, ids=np.arange(len(digits)))
    images = sketch.images.low * (sketch.params.step / math.sqrt(sketch.params.target_dimension))

    def squared(points):
        norms = np.square(points).sum(axis=1)
        return (norms + norms[:, None] - 2 * points @ points.T)[np.triu_indices(len(points), 1)]

    assert np.abs(squared(images) / squared(digits) - 1).max() <= 0.3
    answer = sketch.nearest(digits[5], n=20)
    assert (answer.neighbors[0].id, answer.neighbors[0].distance) == ("5", 0)
    for found in answer.neighbors:
        assert covers(found, math.dist(digits[5], digits[int(found.id)]))


@pytest.mark.parametrize("held", [2, 12])
def test_intervals_cover_the_truth_and_are_near_the_observed_error(held):
    points = np.random.default_rng(2).normal(size=(held, 300))
    truth = math.dist(points[0], points[1])
    answers = [
        projection(300, target_dimension=150, points=4, delta=0.05, seed=seed)
        .update(points, ids=np.arange(held))
        .distance(0, 1)
        for seed in range(200)
    ]
    assert_coverage([covers(answer, truth) for answer in answers], 0.95)
    spread = np.ptp([answer.estimate for answer in answers])
    assert np.mean([answer.upper - answer.lower for answer in answers]) < 2.5 * spread
    assert any("was sized for 4" in warning for warning in answers[0].warnings) == (held > 4)


def test_intervals_allow_for_rounding_that_adds_up():
    sketch = projection(16, resolution=1.0).update([[0.49] * 16, [0] * 16], [1000, 1], ["a", "b"])
    answer = sketch.distance("a", "b")
    assert (answer.estimate, answer.upper) == (0, 2002)
    assert covers(answer, 490 * 4)
    assert all(covers(n, 490 * 4 * (n.id == "a")) for n in sketch.nearest([0] * 16).neighbors)


def test_too_few_coordinates_give_no_upper_bound():
    sketch = projection(50, target_dimension=3).update(np.eye(2, 50), ids=["a", "b"])
    assert sketch.distance("a", "b").upper is None
    assert loads(dumps(sketch)).params == sketch.params


def test_it_says_when_the_projection_is_not_smaller():
    short, long = projection(1024), projection(1025)
    assert "not smaller" in short.guarantee(short.params)
    for answer in (short.project([1] * 1024), short.nearest([1] * 1024), short.distance("a", "b")):
        assert "not smaller" in answer.warnings[-1]
    assert "smaller" not in long.guarantee(long.params)
    assert long.project([1] * 1025).warnings == []


def test_rows_of_one_id_add_up():
    sketch = projection(3).update([[1, 2, 3], [0.5, 0, 1], [2, 2, 5]], [1, 2, 1], ["a", "a", "b"])
    assert sketch.distance("a", "b").estimate == 0


def test_an_id_is_gone_once_its_rows_are_deleted_but_the_origin_is_a_point():
    sketch = projection(2).update([[0.1, 0.7], [0, 0]], ids=["a", "origin"])
    sketch.update([[0.1, 0.7]], [-1], ["a"])
    assert [found.id for found in sketch.nearest([1, 1]).neighbors] == ["origin"]
    answer = sketch.distance("a", "origin")
    assert (answer.estimate, answer.warnings[0]) == (None, "No point has the id 'a'.")


def test_a_difference_of_sketches_holds_the_difference_of_points():
    old = projection(2).update([[1, 1], [5, 5]], ids=["moved", "still"])
    new = projection(2).update([[4, 5], [5, 5]], ids=["moved", "still"])
    answer = new.merge(old, -1).nearest([0, 0])
    assert [found.id for found in answer.neighbors] == ["moved"]
    assert covers(answer.neighbors[0], 5)
    assert "never added" in answer.warnings[-1]


def test_nearest_is_ordered_by_distance_and_then_by_id():
    points = np.random.default_rng(3).normal(size=(30, 40)).repeat(2, axis=0)
    sketch = projection(40, target_dimension=20).update(points, ids=np.arange(60)[::-1])
    images = [sketch.project(point).vector for point in points]
    wanted = sorted(zip(cdist(images[:1], images)[0], map(str, range(59, -1, -1)), strict=True))
    found = sketch.nearest(points[0], n=7).neighbors
    assert [n.id for n in found] == [name for _, name in wanted[:7]]
    assert [n.distance for n in found] == pytest.approx([distance for distance, _ in wanted[:7]])


def test_the_largest_rows_and_counts_neither_overflow_nor_blur():
    sketch = projection(4, resolution=1.0)
    limit = 2.0**60
    with pytest.raises(RowError, match="a coarser resolution allows more"):
        sketch.update([[limit * 1.01, 0, 0, 0]], ids=["a"])
    far = [[limit] * 4] * 2
    sketch.update(far, [2**61] * 2, ["a", "b"]).update([[3, 0, 0, 0]], ids=["b"])
    sketch = loads(dumps(sketch))
    assert sketch.distance("a", "b").estimate == pytest.approx(3)
    assert sketch.nearest([0] * 4).neighbors[0].distance == pytest.approx(2.0**122, rel=0.15)
    with pytest.raises(CountOverflowError):
        sketch.merge(sketch)
    small = projection(4, resolution=1.0).update([[3, 0, 0, 0]], ids=["b"])
    undone = small.copy().update(far, [2**60] * 2, ["a", "b"])
    assert dumps(undone.update(far, [-(2**60)] * 2, ["a", "b"])) == dumps(small)


def test_memory_follows_the_ids_held_not_those_ever_seen():
    rng = np.random.default_rng(4)
    kept = rng.normal(size=(10, 8))
    wanted = projection(8, target_dimension=64).update(kept, ids=np.arange(10))
    sketch = wanted.copy()
    for start in range(10, 2000, 10):
        points, ids = rng.normal(size=(10, 8)), np.arange(start, start + 10)
        sketch.update(points, ids=ids).update(points, [-1] * 10, ids)
    assert dumps(sketch) == dumps(wanted)
    assert sketch.nbytes < 5 * wanted.nbytes


def test_a_small_matrix_cannot_ask_for_an_image_of_gigabytes():
    with pytest.raises(TooLargeError):
        projection(8, epsilon=3e-4)
