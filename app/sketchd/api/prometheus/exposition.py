"""An answer as Prometheus gauges, named `sketchd_<query>_<field>`."""

import re
from collections.abc import Iterator, Mapping
from typing import Any

from prometheus_client import CollectorRegistry, generate_latest
from prometheus_client.core import Metric

MEDIA_TYPE = "text/plain; version=0.0.4; charset=utf-8"

_NUMERIC_LABELS = ("q", "value")  # numbers that say which entry this is, and measure nothing
_BIN_EDGES = ("lower", "upper")  # these name a bin; its place in the list changes between scrapes
_NOT_GAUGES = (
    "kind",
    "from",
    "to",
    "local_from",
    "local_to",
    "with_from",
    "with_to",
    "group",
    "groups",
)
_EMPTY = "empty_text"  # lists the dimensions that are empty and not null, which look alike

Sample = tuple[str, Mapping[str, str], float]


class Families:
    """A collector of metric families that were worked out beforehand."""

    def __init__(self, families: list[Metric]) -> None:
        self._families = families

    def collect(self) -> list[Metric]:
        return self._families

    def render(self) -> bytes:
        registry = CollectorRegistry(auto_describe=False)
        registry.register(self)
        return generate_latest(registry)


def as_gauges(
    query: str, source: str, answer: Mapping[str, Any], labels: Mapping[str, str] | None = None
) -> bytes:
    """Dimensions become labels of their groups' gauges, and `labels` of them all."""
    entries = answer.get("groups", ())
    samples: list[tuple[Mapping[str, str | None], Sample]] = [
        ({}, sample) for sample in _samples(answer)
    ]
    # A group whose values are all null has no label that Prometheus would tell from the answer's.
    samples += [
        (entry["group"], (f"group_{field}" if field in answer else field, own, value))
        for entry in entries
        for field, own, value in _samples(entry)
    ]
    taken = {"sketch", "kind", _EMPTY, *(name for _, sample in samples for name in sample[1])}
    dimensions = {
        n: _label_name(n, "group", taken) for n in (entries[0]["group"] if entries else ())
    }
    common = {_label_name(name, "label", taken): text for name, text in (labels or {}).items()}
    common |= {"sketch": source, "kind": answer["kind"]}
    families: dict[str, Metric] = {}
    seen = set()
    for group, (field, own, value) in samples:
        name = f"sketchd_{query}_{field}"
        if name not in families:
            families[name] = Metric(name, f"The field {field} of the query {query}.", "gauge")
        own = {dimensions[each]: text or "" for each, text in group.items()} | dict(own)
        if empty := [dimensions[each] for each, text in group.items() if text == ""]:
            own[_EMPTY] = ",".join(empty)
        if (identity := (name, *own.items())) not in seen:  # a sample may list a key twice
            seen.add(identity)
            families[name].add_sample(name, common | own, value)
    return Families(list(families.values())).render()


def _label_name(name: str, prefix: str, taken: set[str]) -> str:
    """A name that Prometheus allows and that is not taken, which it then is."""
    name = re.sub(r"\W", "_", name, flags=re.ASCII)
    while name in taken or name.startswith("__") or name[0].isdigit():
        name = f"{prefix}_{name}"
    taken.add(name)
    return name


def _samples(answer: Mapping[str, Any]) -> Iterator[Sample]:
    for field, value in answer.items():
        if field in _NOT_GAUGES:
            continue
        if field == "warnings":
            yield field, {}, len(value)
        elif isinstance(value, int | float):
            yield field, {}, value
        elif isinstance(value, str):
            yield field, {field: value}, 1
        elif isinstance(value, dict):
            for part, figure in value.items():
                if isinstance(figure, int | float):
                    yield f"{field}_{part}", {}, figure
        elif isinstance(value, list):
            for index, entry in enumerate(value):
                if isinstance(entry, dict):
                    yield from _entry_samples(index, entry)
                elif isinstance(entry, int | float):
                    yield field, {"index": str(index)}, entry


def _entry_samples(index: int, entry: Mapping[str, Any]) -> Iterator[Sample]:
    naming = _BIN_EDGES if entry.keys() == {*_BIN_EDGES, "count"} else _NUMERIC_LABELS
    labels = {
        field: str(value)
        for field, value in entry.items()
        if isinstance(value, str) or field in naming
    }
    figures = {
        field: value
        for field, value in entry.items()
        if isinstance(value, int | float) and field not in labels
    }
    for field, value in (figures or {"listed": 1}).items():
        yield field, labels or {"index": str(index)}, value
