"""The entries that this process has appended and not yet read, which it need not fetch back.

An entry's id stands for the whole history up to it, so what follows an id here is what followed it
in Redis. If a failover has lost that since, the reader ends at another id than the log does, and
starts again as it would with any stale state.
"""

from collections import OrderedDict

from sketchd.store.records import Entry

_ENTRY_BYTES = 256  # in memory, besides its payload


class Recent:
    def __init__(self, most_bytes: int) -> None:
        self._most_bytes = most_bytes
        self._bytes = 0
        self._runs: OrderedDict[tuple[str, str], tuple[list[Entry], int]] = OrderedDict()

    def add(self, name: str, after: str, run: list[Entry]) -> None:
        """The entries of one call. No reader stops among them, so only the last needs its id."""
        self._pop(name, after)
        size = sum(_ENTRY_BYTES + len(e.payload) for e in run if isinstance(e.payload, bytes))
        self._runs[name, after] = run, size
        self._bytes += size
        while self._bytes > self._most_bytes:
            self._pop(*next(iter(self._runs)))

    def take(self, name: str, after: str, until: str, count: int) -> list[Entry]:
        """About `count` entries between two ids, or as many as are here without a gap."""
        page: list[Entry] = []
        while after != until and len(page) < count and (run := self._pop(name, after)):
            page += run
            after = run[-1].id
        return page

    def clear(self) -> None:
        self._runs.clear()
        self._bytes = 0

    def _pop(self, name: str, after: str) -> list[Entry]:
        run, size = self._runs.pop((name, after), ([], 0))
        self._bytes -= size
        return run
