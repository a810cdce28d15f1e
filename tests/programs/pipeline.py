"""A workload: threads build objects of many sizes, which other threads digest and drop."""

import hashlib
import json
import os
import queue
import random
import zlib
from concurrent.futures import ThreadPoolExecutor

PAIRS = 4
ITEMS = 150

Channel = queue.Queue[tuple[dict[str, list[int]], bytearray]]


def produce(seed: int, channel: Channel) -> None:
    chance = random.Random(seed)
    for _ in range(ITEMS):
        table = {str(chance.random()): list(range(chance.randrange(40))) for _ in range(50)}
        grown = bytearray()
        for _ in range(8):
            grown += chance.randbytes(16) * (1 << chance.randrange(14))
        channel.put((table, grown))


def consume(channel: Channel) -> str:
    digest = hashlib.sha256()
    for _ in range(ITEMS):
        table, grown = channel.get()
        digest.update(json.dumps(table).encode())
        # zlib allocates without the interpreter's lock, so these calls really overlap.
        digest.update(zlib.decompress(zlib.compress(grown, 1)))
    return digest.hexdigest()


def main() -> None:
    channels: list[Channel] = [queue.Queue(8) for _ in range(PAIRS)]
    with ThreadPoolExecutor(2 * PAIRS) as pool:
        for seed, channel in enumerate(channels):
            pool.submit(produce, seed, channel)
        digests = list(pool.map(consume, channels))
    if os.fork() == 0:
        print(sorted(digests * 1000)[::1000], flush=True)
        os._exit(0)
    print(digests, os.wait()[1])


if __name__ == "__main__":
    main()
