import csv
import io

from sketchd.tables import as_csv


def listing(values):
    return {"groups": [{"group": {"g": value}, "events": 1} for value in values]}


def test_null_differs_from_empty_text():
    assert as_csv(listing([None, ""])) == 'g,events\r\n,1\r\n"",1\r\n'


def test_any_text_reads_back():
    values = ['a"b', "a,b", "a\nb", "a\rb", " a ", "é", '"', "a\0"]
    rows = csv.DictReader(io.StringIO(as_csv(listing(values)), newline=""))
    assert [row["g"] for row in rows] == values


def test_a_formula_and_the_same_text_with_an_apostrophe_stay_apart():
    values = ["=a", "'=a", "''=a", "'a", "-1", "'-1"]
    rows = csv.DictReader(io.StringIO(as_csv(listing(values))))
    assert [row["g"] for row in rows] == ["'=a", "''=a", "'''=a", "'a", "-1", "'-1"]


def test_a_warning_of_a_group_and_of_its_step_is_given_once():
    group = {"group": {"g": "a"}, "warnings": ["w"], "series": [{"events": 1, "warnings": ["w"]}]}
    (row,) = csv.DictReader(io.StringIO(as_csv({"groups": [group]})))
    assert row["warnings"] == '["w"]'
