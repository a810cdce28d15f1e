"""What the kernel charges for the example server after most of its entries are deleted.

Usage: defrag_test.py CACHE_SERVER [unittest arguments]
"""

import contextlib
import os
import random
import sys
import time
import unittest
from collections.abc import Callable

from runner.charge import Meter, find_accounts
from server_test import MIB, SANITIZED, TIMEOUT, ServerCase, encode, value_of

CLIENTS = 4
BATCH = 1000
KEPT_SHARE = 10


class Eviction(ServerCase):
    meter: Meter | None = None
    goes_by_charge = False

    def setUp(self) -> None:
        seed = int(os.environ.get("TEST_SEED", random.getrandbits(32)))
        print(f"TEST_SEED={seed}", file=sys.stderr)
        self.random = random.Random(seed)
        accounts = find_accounts()
        if accounts and accounts.private and accounts.can_be_read():
            stack = contextlib.ExitStack()
            self.addCleanup(stack.close)
            self.meter = stack.enter_context(accounts.meter())
        super().setUp()

    def before_exec(self) -> None:
        if self.meter:
            (self.meter.group / "cgroup.procs").write_text("0")

    def charged(self) -> int:
        """Where the server can have no cgroup of its own, the nearest that /proc has."""
        return self.meter.read() if self.meter else self.memory("RssAnon") + self.memory("VmPTE")

    def fill(self, value_bytes: int, any_size: Callable[[], int]) -> list[tuple[bytes, int]]:
        """Through several connections, and so several of the server's threads."""
        clients = [self.connect() for _ in range(CLIENTS)]
        entries: list[tuple[bytes, int]] = []
        total = 0
        while total < value_bytes:
            batch = [(b"%d" % (len(entries) + n), any_size()) for n in range(BATCH)]
            client = clients[len(entries) // BATCH % CLIENTS]
            client.socket.sendall(b"".join(
                b"*3\r\n$3\r\nSET\r\n$%d\r\n%s\r\n$%d\r\n%s\r\n"
                % (len(key), key, size, key.ljust(size)) for key, size in batch))
            self.assertEqual(client.replies.read(5 * BATCH), b"+OK\r\n" * BATCH)
            entries += batch
            total += sum(size for _, size in batch)
        return entries

    def delete(self, keys: list[bytes]) -> None:
        requests = [encode(b"DEL", *keys[at:at + 50]) for at in range(0, len(keys), 50)]
        for at in range(0, len(requests), 100):
            self.client.pipeline(requests[at:at + 100])

    def read_and_write(self, kept: dict[bytes, bytes], keys: list[bytes]) -> None:
        replies = self.client.pipeline([encode(b"GET", key) for key in keys])
        self.assertEqual(replies, [kept[key] for key in keys])
        key = keys[0]
        kept[key] = value_of(kept[key], len(kept[key]))
        self.assertEqual(self.client.call(b"SET", key, kept[key]), b"+OK")

    def check(self, value_bytes: int, any_size: Callable[[], int]) -> None:
        entries = self.fill(value_bytes // (4 if SANITIZED else 1), any_size)
        full = self.charged()
        self.random.shuffle(entries)
        kept = {key: key.ljust(size) for key, size in entries[:len(entries) // KEPT_SHARE]}
        keys = list(kept)
        self.delete([key for key, _ in entries[len(kept):]])

        start = time.monotonic()
        while True:
            for _ in range(20):
                self.read_and_write(kept, self.random.choices(keys, k=20))
                time.sleep(0.005)
            metrics, charged = self.metrics(), self.charged()
            live = metrics["weir_live_bytes"] - metrics["weir_pending_bytes"]
            little = max(live / 16, 3 * MIB)
            has_decayed = metrics["weir_cached_bytes"] + metrics["weir_dirty_bytes"] <= little
            if has_decayed and (charged <= 1.25 * live if self.goes_by_charge
                                else metrics["weir_fragmented_bytes"] <= little):
                break
            self.assertLess(time.monotonic() - start, TIMEOUT, f"{charged=} {live=}")
        print(f"{len(entries)} entries: {full / MIB:.1f} MiB charged; after "
              f"{time.monotonic() - start:.1f} s, {charged / MIB:.1f} for {live / MIB:.1f} live, "
              f"by {'a cgroup' if self.meter else '/proc'}", file=sys.stderr)

        self.assertEqual(self.client.call(b"DBSIZE"), b":%d" % len(kept))
        for at in range(0, len(keys), 200):
            self.read_and_write(kept, keys[at:at + 200])


class Quick(Eviction):
    """By weir's own figures, which neither the machine nor a sanitizer sways."""

    def test_what_is_left_is_packed_while_it_serves(self) -> None:
        self.check(192 * MIB, lambda: 700)


class Large(Eviction):
    goes_by_charge = True

    def test_medium_values_are_packed_while_it_serves(self) -> None:
        self.check(192 * MIB, lambda: 700)

    def test_small_values_are_packed_while_it_serves(self) -> None:
        self.check(128 * MIB, lambda: 32)

    def test_mixed_values_are_packed_while_it_serves(self) -> None:
        self.check(1024 * MIB, lambda: int(16 * 1024 ** self.random.random()))


if __name__ == "__main__":
    unittest.main()
