import numpy as np

from sketchd.sketches.keys import Keys
from sketchd.sketches.structures.name_tables import NameTable, numbered


def test_a_table_matches_a_dict():
    rng = np.random.default_rng(0)
    table, numbers = NameTable(), {}
    for rows in (1, 1, 5, 3000, 1, 20_000):
        names = ["é" * (n % 7) + str(n) * (n % 40) for n in rng.integers(0, 9000, rows).tolist()]
        expected = [numbers.setdefault(name, len(numbers)) for name in names]
        assert table.add(Keys.of(names)).tolist() == expected
    assert table.keys.tolist() == list(numbers)
    assert all(table.find(name) == number for name, number in numbers.items())
    assert table.find("absent") is None


def test_a_name_is_the_same_at_the_end_of_a_buffer_and_differs_by_any_byte():
    names = ["\0" * n + last + "\0" * m for n in range(35) for m in range(18) for last in "ab"]
    table = NameTable()
    assert table.add(Keys.of(names)).tolist() == list(range(len(names)))
    assert [table.find(name) for name in names] == list(range(len(names)))
    assert numbered(Keys.of(names + names))[0].tolist() == 2 * list(range(len(names)))


def test_a_batch_is_numbered_as_a_dict_would():
    rng = np.random.default_rng(0)
    for rows in (0, 1, 2, 7, 8, 20_000):
        names = ["é" * (n % 7) + str(n) * (n % 12) for n in rng.integers(0, 9000, rows).tolist()]
        numbers, distinct = numbered(Keys.of(names))
        assert distinct.tolist() == list(dict.fromkeys(names))
        assert distinct.take(numbers).tolist() == names


def test_long_names_that_share_a_hash_are_told_apart():
    names = [f"the salt{n:08}" for n in (1, 2, 1, 3)]  # which makes each product zero
    numbers, _ = numbered(Keys.of(names), int.from_bytes(b"the salt", "little"))
    assert numbers.tolist() == [0, 1, 0, 2]
