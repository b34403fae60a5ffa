"""Cached state is void once the stored history is another, even at the same version number."""

import asyncio

import pytest

from sketchd.store import scripts
from tests.support.services import WIDE, export_of

pytestmark = pytest.mark.anyio


def back_up(redis):
    """Returns the step that takes Redis back to now, as a restore or a failover does."""
    saved = {key: redis.client.dump(key) for key in redis.client.scan_iter()}

    def restore():
        pipe = redis.client.pipeline().flushall()
        for key, value in saved.items():
            pipe.restore(key, 0, value)
        pipe.execute()

    return restore


async def test_a_sketch_deleted_and_made_again(service, other):
    await service.make("a")
    await service.add("a", ["old"], key="k")
    assert await service.export("a") == export_of(["old"])
    await other.lifecycle.delete("a")
    await other.make("a")
    assert not (await other.add("a", ["new"], key="k")).duplicate
    assert await service.export("a") == export_of(["new"])


async def test_a_write_is_prepared_again_for_a_new_definition(service, other):
    await service.make("a", {}, "hyperloglog")
    await service.add("a", ["old"])
    await other.lifecycle.delete("a")
    await other.make("a", WIDE)
    await service.add("a", ["new"])
    assert await other.export("a") == export_of(["new"], WIDE)


@pytest.mark.parametrize("checkpointed", [False, True])
@pytest.mark.parametrize("rewritten", [0, 1, 2, 3])
async def test_a_log_rolled_back_and_written_again(redis, service, other, rewritten, checkpointed):
    await service.make("a")
    await service.add("a", ["kept"])
    restore = back_up(redis)
    for item in ("lost", "gone"):
        await service.add("a", [item])
    assert await service.total("a") == 3
    restore()
    for _ in range(rewritten):
        await other.add("a", ["new"])
    if checkpointed:
        assert await other.checkpoint("a")
    assert await service.export("a") == export_of(["kept"] + ["new"] * rewritten)


@pytest.mark.parametrize("cached", [False, True])
@pytest.mark.parametrize("rewritten", [0, 1, 3])
async def test_own_writes_that_were_lost_unread_are_not_counted(
    redis, service, other, cached, rewritten
):
    await service.make("a")
    if cached:
        assert await service.total("a") == 0
    for _ in range(3):
        await service.add("a", ["kept"])
        restore = back_up(redis)
        await service.add("a", ["lost"])
        restore()
        for _ in range(rewritten):
            await other.add("a", ["new"])
    assert await service.export("a") == export_of(["kept"] * 3 + ["new"] * 3 * rewritten)


@pytest.mark.parametrize("cache_bytes", [2**14, 2**30])  # the first keeps a few entries
async def test_own_writes_among_others_and_repeats_count_once(redis, start, other, cache_bytes):
    service, written = await start(redis.url, cache_bytes=cache_bytes), []
    await service.make("a")
    for turn in range(12):
        items = [f"{turn}.{n}" for n in range(turn)]
        writer = other if turn % 4 == 3 else service
        repeated = (writer.add("a", [item], key=item) for item in items * 2)
        await asyncio.gather(writer.add("a", [], key=f"empty {turn}"), *repeated)
        written += items
        if turn % 3 == 2:
            assert await service.export("a") == export_of(written)


async def test_a_repeated_append_lands_on_another_history_at_the_same_version(
    redis, proxy, service, other, start, meanwhile
):
    await service.make("a")
    restore = back_up(redis)
    await other.add("a", ["lost"])

    async def fail_over():
        assert await service.export("a") == export_of(["lost", "repeated"])
        restore()
        await other.add("a", ["new"])

    proxy.lose_next_reply(scripts.APPEND, meanwhile(fail_over))
    assert (await (await start(proxy.url)).add("a", ["repeated"])).version == 2
    assert await service.export("a") == export_of(["new", "repeated"])
