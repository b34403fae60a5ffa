"""What a request costs, by Redis's own counters."""

import asyncio

import pytest

from tests.store.checks import calls
from tests.support.services import MANY, Replica

pytestmark = pytest.mark.anyio


def traffic(redis):
    stats = redis.client.info("stats")
    return stats["total_net_input_bytes"], stats["total_net_output_bytes"]


@pytest.fixture
async def service(redis):
    """Without upkeep, so that Redis counts the test's calls alone."""
    service = Replica(redis.url)
    yield service
    await service._link.topology.close()


async def test_a_write_costs_what_its_batch_costs(redis, service):
    costs = []
    for name, width in (("a", 64), ("b", 2_000_000)):
        await service.make(name, {"width": width, "depth": 2})
        await service.add(name, MANY)
        assert await service.checkpoint(name)
        service.cache.discard(name)
        await service.add(name, ["first"])
        sent, received = traffic(redis)
        await service.add(name, ["x"])
        costs.append(traffic(redis)[0] - sent)
        assert traffic(redis)[1] - received < 10_000  # nearly all of it INFO's own reply
        assert not len(service.cache)
    assert costs[0] == costs[1] < 600


@pytest.mark.parametrize("own", [False, True])
async def test_a_cached_sketch_reads_only_what_others_have_added(redis, service, own):
    await service.make("a", {"width": 200_000, "depth": 2})
    await service.add("a", MANY)
    assert await service.checkpoint("a")
    writer = service if own else Replica(redis.url)
    await writer.add("a", ["x"])
    await writer._link.topology.close()
    redis.client.config_resetstat()
    for _ in range(3):
        assert await service.total("a") == len(MANY) + 1
    assert [calls(redis, command) for command in ("hmget", "xrange", "get")] == [3, int(not own), 0]


async def test_concurrent_requests_share_round_trips(redis, service):
    await service.make("a")
    await service.add("a", ["x"])
    redis.client.config_resetstat()
    await service.add("a", ["x"])
    assert calls(redis, "evalsha") == 1
    assert redis.client.info("stats")["total_reads_processed"] <= 4  # two are the test's own
    written = await asyncio.gather(*(service.add("a", [f"{n}"]) for n in range(300)))
    assert sorted(write.version for write in written) == list(range(3, 303))
    assert calls(redis, "evalsha") == 2
    redis.client.config_resetstat()
    assert set(await asyncio.gather(*(service.total("a") for _ in range(100)))) == {302}
    assert calls(redis, "hmget") == 1
