from sketchd.store.recent import Recent
from sketchd.store.records import Entry


def chain(recent, length):
    for number in range(length):
        recent.add("a", str(number), [Entry(number + 1, str(number + 1), bytes(10_000))])


def versions(page):
    return [entry.version for entry in page]


def test_the_oldest_entries_make_room():
    chain(recent := Recent(35_000), 10)
    assert recent.take("a", "6", "10", 100) == []
    assert versions(recent.take("a", "7", "10", 100)) == [8, 9, 10]


def test_a_page_ends_at_its_count_or_its_head_and_is_taken_once():
    chain(recent := Recent(2**20), 10)
    assert recent.take("b", "0", "10", 100) == []
    assert versions(recent.take("a", "0", "10", 2)) == [1, 2]
    assert versions(recent.take("a", "2", "5", 100)) == [3, 4, 5]
    assert recent.take("a", "0", "10", 100) == []
