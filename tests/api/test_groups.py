"""Groups over HTTP: ranking, conditions, series, overflow, and whole states."""

import csv
import io
import itertools
import json
import math
import time
from collections import defaultdict

import pytest
from prometheus_client.parser import text_string_to_metric_families

from sketchd.sketches import create, dumps, loads
from tests.support.api import add, ask, export, fresh_name, make, ok, refused, upload
from tests.support.datasets import dataset

HOUR = 3600
VISITS = {
    "items": ["u1", "u2", "u3", "u1", "u1", "u4"],
    "by": {
        "page": ["/a", "/a", "/a", "/b", "/b", "/c"],
        "country": ["DE", "DE", None, "DE", "FR", "FR"],
    },
}


def ranked(answer, field="estimate"):
    return [(*each["group"].values(), each[field]) for each in answer["groups"]]


def merge(http, name, *sources, **more):
    return http.post(f"/v1/sketches/{name}/merge", json={"sources": sources, **more})


@pytest.fixture(params=["hyperloglog", "l0_norm"])
def name(http, request):
    made = make(http, request.param, by=["page", "country"])
    add(http, made, VISITS)
    return made


def test_groups_are_filtered_rolled_up_ranked_and_paged(http, name):
    assert ask(http, name, "distinct")["estimate"] == 4
    one = ask(http, name, "distinct", where=["page=/a", "country=DE"])
    assert (one["estimate"], one["events"], one["overflow_events"]) == (2, 2, 0)
    assert ranked(ask(http, name, "distinct", by="page")) == [("/a", 3), ("/b", 1), ("/c", 1)]
    german = ask(http, name, "distinct", by="page", where="country=DE", top=1, skip=1)
    assert (ranked(german), german["group_count"]) == ([("/b", 1)], 2)
    by_events = ask(http, name, "distinct", by="country", order="events")
    assert ranked(by_events, "events") == [(None, 1), ("FR", 2), ("DE", 3)]
    body = {"by": ["country", "page"], "where": ["country!=DE"], "order": "name"}
    both = ok(http.post(f"/v1/sketches/{name}/query/distinct", json=body))
    assert ranked(both) == [("FR", "/b", 1), ("FR", "/c", 1), (None, "/a", 1)]
    assert both == ask(http, name, "distinct", **body | {"by": "country,page"})


@pytest.mark.parametrize(
    ("arguments", "named"),
    [
        ("by=city", "no dimension 'city': it has page, country"),
        ("where=city=Paris", "no dimension 'city'"),
        ("where=page>a", "needs a number"),
        ("by=page&top=0", "top"),
        ("by=page&top=1&top=2", "more than once"),
        ("by=page&order=size", "order"),
        ("top=3", "needs by"),
        ("bye=page", "by, where, order, top, skip"),
    ],
)
def test_a_bad_argument_names_its_cause(http, name, arguments, named):
    refused(http.get(f"/v1/sketches/{name}/query/distinct?{arguments}"), 422, None, named)


def test_a_dimension_with_the_name_of_a_role_is_warned_of(http):
    name, rows = make(http, "count_min", by=["count"]), [{"item": "a", "count": 5}]
    assert "count= if it is not" in add(http, name, rows)["warnings"][0]
    assert not ok(http.post(f"/v1/sketches/{name}/updates?count=", json=rows))["warnings"]
    assert ranked(ask(http, name, "total", by="count")) == [("5", 6)]


def test_a_definition_has_its_dimensions(http):
    name = make(http, "kmv", by=["page"], max_groups=5)
    shown = ok(http.get(f"/v1/sketches/{name}"))
    assert (shown["by"], shown["max_groups"], shown["params"]["k"]) == (["page"], 5, 4096)
    for other, named in [
        ({"by": ["city"]}, "by (page and city)"),
        ({"by": ["page"]}, "max_groups"),
    ]:
        refused(http.put(f"/v1/sketches/{name}", json={"kind": "kmv"} | other), 409, None, named)
    plain = make(http, "kmv")
    refused(http.get(f"/v1/sketches/{plain}/query/distinct?by=page"), 422, None, "with groups")
    refused(http.post("/v1/plan", json={"kind": "matching", "by": ["a"]}), 422, None, "merged")


def test_states_move_and_several_sketches_are_asked_as_one(http, name):
    copy, both = fresh_name(), fresh_name()
    ok(upload(http, f"/v1/sketches/{copy}/state", export(http, name), "PUT"))
    add(http, copy, [{"item": "u9", "page": "/c", "country": None}])
    ok(merge(http, both, name))
    ok(upload(http, f"/v1/sketches/{both}/merge", export(http, copy)))
    assert export(http, both) == dumps(loads(export(http, name)).merge(loads(export(http, copy))))
    across = ok(http.get("/v1/query/distinct", params={"sketch": [name, copy], "by": "page"}))
    assert across["groups"] == ask(http, both, "distinct", by="page")["groups"]
    assert ranked(across, "events") == [("/a", 6), ("/c", 3), ("/b", 4)]


def test_with_meets_each_group_or_all_of_a_sketch_without_them(http):
    seen, paid = make(http, "kmv", by=["page", "country"]), make(http, "kmv")
    add(http, seen, VISITS)
    add(http, paid, ["u1", "u2"])
    answer = ask(http, seen, "intersection", with_=paid, by="page")
    assert ranked(answer) == [("/a", 2), ("/b", 1), ("/c", 0)]
    assert ask(http, paid, "difference", with_=seen)["estimate"] == 0
    assert ask(http, seen, "jaccard", with_=seen, where="page=/a")["estimate"] == 1


def test_each_group_has_a_series_and_the_limit_is_for_each_bucket(http):
    start = (int(time.time()) // HOUR - 9) * HOUR
    name = make(
        http, "ddsketch", by=["route"], max_groups=2, window={"bucket": "1h", "keep": "30d"}
    )
    times = [start, start, start + HOUR, start + HOUR, start + 2 * HOUR]
    add(http, name, {"values": [1, 2, 3, 4, 5], "times": times, "by": {"route": list("abcda")}})
    period = {"from_": start, "to": start + 3 * HOUR, "by": "route"}
    answer = ask(http, name, "total", step="1h", top=2, **period)
    assert (ranked(answer), answer["group_count"], answer["warnings"]) == (
        [("a", 2), ("b", 1)],
        4,
        [],
    )
    assert [[p["events"] for p in g["series"]] for g in answer["groups"]] == [[1, 0, 1], [1, 0, 0]]
    one = ask(http, name, "total", step="1h", from_=start, to=start + 3 * HOUR, where="route=c")
    assert [point["estimate"] for point in one["series"]] == [0, 1, 0]
    add(http, name, {"values": [6], "times": [start + HOUR], "by": {"route": ["a"]}})
    full = ask(http, name, "quantile", q=1, **period)
    assert (full["overflow_events"], len(full["warnings"])) == (1, 1)
    assert [(g["group"]["route"], g["confidence"]) for g in full["groups"]] == [
        ("a", None), ("d", 1), ("c", 1), ("b", None),
    ]  # fmt: skip
    total = ask(http, name, "total")
    assert (total["lower"], total["upper"], total["overflow_events"]) == (6, 6, 1)


def test_too_many_points_are_refused_before_any_is_worked_out(http):
    name = make(http, "kmv", by=["page"], window={"bucket": "1m", "keep": "1d"})
    add(http, name, {"items": [1] * 50, "by": {"page": list(range(50))}})
    response = http.get(f"/v1/sketches/{name}/query/distinct?by=page&step=1m")
    refused(response, 413, "too_costly", "smaller top")


class TestFlights:
    @pytest.fixture(scope="class")
    @classmethod
    def flights(cls):
        return json.loads(dataset("flights-20k.json.gz"))

    @staticmethod
    def load(http, kind, by, mapping, rows):
        name = make(http, kind, by=by)
        ok(http.post(f"/v1/sketches/{name}/updates?{mapping}", json=rows))
        return name

    @pytest.mark.parametrize("kind", ["hyperloglog", "kmv"])
    def test_destinations_per_origin(self, http, flights, kind):
        name = self.load(http, kind, ["origin"], "item=destination", flights)
        answer = ask(http, name, "distinct", by="origin", top=4)
        truth = {"DFW": 113, "ORD": 108, "ATL": 88, "MSP": 78}
        assert ([origin for origin, _ in ranked(answer)], answer["group_count"]) == ([*truth], 220)
        assert all(
            g["lower"] <= truth[g["group"]["origin"]] <= g["upper"] for g in answer["groups"]
        )
        busiest = ask(http, name, "distinct", by="origin", order="-events", top=4)
        assert ranked(busiest, "events") == [
            ("DFW", 1103),
            ("ORD", 1095),
            ("ATL", 846),
            ("LAX", 777),
        ]

    def test_delays_per_origin_and_per_route_rolled_up(self, http, flights):
        delays = defaultdict(list)
        for flight in flights:
            delays[flight["origin"]].append(flight["delay"])
        direct, rolled = (
            ask(http, self.load(http, "ddsketch", by, "value=delay", flights), "quantile",
                q=[0.5, 0.99], by="origin", top=999)["groups"]
            for by in (["origin"], ["origin", "destination"])
        )  # fmt: skip
        assert direct == rolled
        assert len(direct) == 220
        for group in direct:
            values = sorted(delays[group["group"]["origin"]])
            for found, share in zip(group["quantiles"], (50, 99), strict=True):
                truth = values[math.ceil(share * len(values) / 100) - 1]
                assert found["lower"] <= truth <= found["upper"]

    @pytest.mark.parametrize("kind", ["hyperloglog", "ddsketch", "count_min"])
    def test_shards_in_any_order_give_the_bytes_of_one_stream(self, http, flights, kind):
        role = "value" if kind == "ddsketch" else "item"
        parts = flights[:15_000], flights[15_000:19_990], flights[19_990:]
        shards = [self.load(http, kind, ["origin"], f"{role}=delay", rows) for rows in parts]
        columns = {field: [flight[field] for flight in flights] for field in ("delay", "origin")}
        whole = create(kind, by="origin").update(columns["delay"], by={"origin": columns["origin"]})
        for order in list(itertools.permutations(shards))[::2]:
            ok(merge(http, name := fresh_name(), *order))
            assert export(http, name) == dumps(whole)


class TestOutputs:
    ODD = ('=cmd|"x"!A1', 'a"b\\\n# HELP é', "", None, "-1")

    @pytest.fixture
    def odd(self, server):
        by, labels = ["page.path", "kind"], {"team": "é", "sketch": "mine"}
        name = make(server.http, "kmv", by=by, labels=labels)
        add(server.http, name, {"items": [1] * 5, "by": {"page.path": self.ODD, "kind": [7] * 5}})
        return f"/v1/sketches/{name}/query/distinct?by=page.path,kind&order=name"

    def test_dimensions_are_labels_and_stay_text(self, http, odd):
        families = text_string_to_metric_families(
            http.get(f"{odd}&format=prometheus&labels=true").text
        )
        samples = {family.name: family.samples for family in families}
        labels = [sample.labels for sample in samples["sketchd_distinct_estimate"]]
        assert sorted(each["page_path"] for each in labels) == sorted(v or "" for v in self.ODD)
        assert [each.get("empty_text") for each in labels] == ["page_path", None, None, None, None]
        shared = {"kind": "kmv", "group_kind": "7", "team": "é", "label_sketch": "mine"}
        assert all(shared.items() <= each.items() for each in labels)
        assert samples["sketchd_distinct_group_count"][0].value == 5
        assert "team" not in http.get(f"{odd}&format=prometheus").text

    def test_a_null_group_and_the_answer_share_no_series(self, http):
        name = make(http, "kmv", by=["g"], max_groups=1)
        add(http, name, {"items": [1, 2], "by": {"g": [None, "x"]}})
        text = http.get(f"/v1/sketches/{name}/query/distinct?by=g&format=prometheus").text
        samples = [s for family in text_string_to_metric_families(text) for s in family.samples]
        values = {sample.name: sample.value for sample in samples}
        assert len(values) == len(samples)
        assert values["sketchd_distinct_warnings"] == 1
        assert values["sketchd_distinct_group_warnings"] == 0

    def test_a_table_holds_no_formula(self, http, odd):
        response = http.get(f"{odd}&format=csv")
        assert response.headers["content-type"] == "text/csv; charset=utf-8"
        head, *rows = csv.reader(io.StringIO(response.text, newline=""))
        assert head == ["page.path", "kind", "events", "estimate", "lower", "upper", "confidence"]
        assert [row[0] for row in rows] == ["", "-1", f"'{self.ODD[0]}", self.ODD[1], ""]
        assert {tuple(row[1:6]) for row in rows} == {("7", "1", "1", "1", "1")}

    def test_a_table_has_a_row_for_each_group_step_and_entry(self, http):
        start = (int(time.time()) // HOUR - 2) * HOUR
        name = make(http, "ddsketch", by=["q"], window={"bucket": "1h", "keep": "1d"})
        add(http, name, {"values": [0, 0], "times": [start, start + HOUR], "by": {"q": ["x", "y"]}})
        arguments = {"by": "q", "q": [0, 1], "step": "1h", "last": "9d", "format": "csv"}
        text = http.get(f"/v1/sketches/{name}/query/quantile", params=arguments).text
        rows = [row for row in csv.DictReader(io.StringIO(text)) if row["estimate"]]
        assert [(row["group.q"], row["q"], row["events"]) for row in rows] == [
            ("x", "0.0", "1"), ("x", "1.0", "1"), ("y", "0.0", "1"), ("y", "1.0", "1"),
        ]  # fmt: skip
        assert rows[0]["to"] == rows[2]["from"]
        assert all("only what is kept" in row["warnings"] for row in rows)


def test_a_table_with_no_groups_keeps_its_warnings(http, name):
    asked = {"by": "page", "where": "country>1", "format": "csv"}
    text = http.get(f"/v1/sketches/{name}/query/distinct", params=asked).text
    (row,) = csv.DictReader(io.StringIO(text))
    assert list(row) == ["warnings"]
    assert "not numbers" in row["warnings"]


@pytest.mark.parametrize(
    ("where", "way"),
    [
        ("page='/a'", "without quotes"),
        ("page=/a,/b", "repeat where"),
        ("page=/a AND country=DE", "of its own"),
        ("page=/a*", "^="),
        ("page=null", "!FIELD"),
        ("page=x,y", None),  # which one bucket has
        ("page=/none", None),
    ],
)
def test_a_condition_in_another_language_gets_a_hint(http, where, way):
    by, now = {"page": ["/a", "x,y"]}, time.time()
    name = make(http, "kmv", by=["page"], window={"bucket": "1h", "keep": "1d"})
    add(http, name, {"items": ["u", "v"], "by": by, "times": [now - 2 * HOUR, now]})
    chosen = {"sketch": name, "where": [where]}
    local = create("kmv", by=["page"]).update(["u", "v"], by=by).distinct(where=where)
    for answer in (
        local.model_dump(),
        ask(http, name, "distinct", where=where),
        ask(http, name, "distinct", where=where, by="page", step="1h"),
        ok(http.post("/v1/sets", json={"sets": {"a": chosen}, "expressions": ["a"]})),
        ok(merge(http, fresh_name(), chosen)),
    ):
        assert [way in text for text in answer["warnings"]] == [True] * bool(way)
