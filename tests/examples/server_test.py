"""Drives the example cache server as its clients would, on loopback and a free port.

Usage: server_test.py CACHE_SERVER [unittest arguments]
"""

import hashlib
import http.client
import os
import random
import socket
import subprocess
import sys
import unittest
from concurrent.futures import ThreadPoolExecutor

SERVER = sys.argv.pop(1)
HOST = "127.0.0.1"
MIB = 1 << 20
TIMEOUT = 120
# A sanitizer's shadow memory counts as resident.
SANITIZED = os.environ.get("TEST_SANITIZED") == "1"

Reply = bytes | None


def encode(*words: bytes) -> bytes:
    return b"*%d\r\n" % len(words) + b"".join(b"$%d\r\n%s\r\n" % (len(w), w) for w in words)


def value_of(key: bytes, size: int) -> bytes:
    return (hashlib.sha256(key).digest() * (size // 32 + 1))[:size]


class Client:
    def __init__(self, port: int) -> None:
        self.socket = socket.create_connection((HOST, port), TIMEOUT)
        self.socket.setsockopt(socket.IPPROTO_TCP, socket.TCP_NODELAY, 1)
        self.replies = self.socket.makefile("rb")

    def close(self) -> None:
        self.replies.close()
        self.socket.close()

    def read(self) -> Reply:
        """A bulk string's contents, or any other reply's line."""
        line = self.replies.readline()
        if not line.endswith(b"\r\n"):
            raise ConnectionError(f"the server sent {line!r} and closed")
        if line == b"$-1\r\n":
            return None
        return self.replies.read(int(line[1:]) + 2)[:-2] if line[:1] == b"$" else line[:-2]

    def call(self, *words: bytes) -> Reply:
        self.socket.sendall(encode(*words))
        return self.read()

    def pipeline(self, requests: list[bytes]) -> list[Reply]:
        self.socket.sendall(b"".join(requests))
        return [self.read() for _ in requests]


class ServerCase(unittest.TestCase):
    """Each test has a server of its own, which must exit cleanly afterwards."""

    limit = 0

    def setUp(self) -> None:
        environment = dict(os.environ, WEIR_LIMIT=str(self.limit)) if self.limit else None
        self.server = subprocess.Popen(
            [SERVER, "--port", "0"], stdout=subprocess.PIPE, text=True, env=environment,
            preexec_fn=self.before_exec,
        )
        self.addCleanup(self.stop)
        assert self.server.stdout
        self.greeting = self.server.stdout.readline()
        self.port = int(self.greeting.rpartition(":")[2])
        self.client = self.connect()

    def before_exec(self) -> None:
        """Runs in the server's process."""

    def stop(self) -> None:
        with self.server:
            self.server.terminate()
            try:
                self.assertEqual(self.server.wait(TIMEOUT), 0)
            finally:
                self.server.kill()

    def connect(self) -> Client:
        client = Client(self.port)
        self.addCleanup(client.close)
        return client

    def fetch(self, path: str, method: str = "GET") -> tuple[int, str]:
        connection = http.client.HTTPConnection(HOST, self.port, timeout=TIMEOUT)
        self.addCleanup(connection.close)
        connection.request(method, path)
        response = connection.getresponse()
        return response.status, response.read().decode()

    def metrics(self) -> dict[str, float]:
        lines = [line for line in self.fetch("/metrics")[1].splitlines() if line[:1] != "#"]
        return {name: float(value) for name, value in (line.rsplit(" ", 1) for line in lines)}

    def memory(self, field: str) -> int:
        with open(f"/proc/{self.server.pid}/status", encoding="utf-8") as status:
            return next(int(line.split()[1]) << 10 for line in status if line.startswith(field))


class Protocol(ServerCase):
    def test_it_listens_on_loopback_by_default(self) -> None:
        self.assertEqual(self.greeting, f"listening on 127.0.0.1:{self.port}\n")

    def test_values_are_stored_replaced_and_deleted(self) -> None:
        call = self.client.call
        self.assertIsNone(call(b"GET", b"key"))
        for value in (b"one", b"", bytes(range(256)) + b"\r\n", value_of(b"large", MIB - 100)):
            self.assertEqual(call(b"SET", b"key", value), b"+OK")
            self.assertEqual(call(b"get", b"key"), value)
        self.assertEqual(call(b"SET", b"", b"empty key"), b"+OK")
        self.assertEqual(call(b"DBSIZE"), b":2")
        self.assertEqual(call(b"DEL", b"key", b"absent", b"", b"key"), b":2")
        self.assertIsNone(call(b"GET", b"key"))

    def test_requests_may_be_lines_and_arrive_a_byte_at_a_time(self) -> None:
        other = self.connect()
        for byte in b"\r\n*0\r\n SET  a b\n" + encode(b"GET", b"a"):
            self.client.socket.sendall(bytes([byte]))
            self.assertEqual(other.call(b"PING"), b"+PONG")
        self.assertEqual([self.client.read(), self.client.read()], [b"+OK", b"b"])

    def test_a_wrong_command_gets_an_error_and_the_connection_goes_on(self) -> None:
        self.assertEqual(self.client.call(b"NOSUCH"), b"-ERR unknown command")
        self.assertEqual(self.client.call(b"SET", b"key"), b"-ERR wrong number of arguments")
        self.assertEqual(self.client.call(b"PING"), b"+PONG")

    def test_a_malformed_or_oversized_request_gets_an_error(self) -> None:
        self.client.call(b"SET", b"key", b"kept")
        for request, error in (
            (b"*x\r\n", b"invalid length"),
            (b"*-1\r\n", b"invalid length"),
            (b"*\r\n", b"expected a length"),
            (b"*1\r\n:1\r\n", b"expected a length"),
            (b"*1\r\n$-5\r\n", b"invalid length"),
            (b"*1\r\n$2\r\nPING\r\n", b"wrong string length"),
            (b"*65\r\n", b"too many words"),
            (b"a " * 65 + b"\r\n", b"too many words"),
            (b"a" * 5000, b"line too long"),
            (b"*1\r\n$" + b"9" * 40 + b"\r\n", b"request too large"),
            (encode(b"SET", b"key", bytes(8 * MIB)), b"request too large"),
            (encode(b"SET", bytes(MIB // 2), bytes(MIB // 2)), b"request too large"),
        ):
            with self.subTest(request=request[:30]):
                client = self.connect()
                client.socket.sendall(request)
                self.assertEqual(client.replies.read(), b"-ERR Protocol error: %s\r\n" % error)
        self.assertEqual(self.client.call(b"GET", b"key"), b"kept")

    def test_damaged_requests_do_not_bring_it_down(self) -> None:
        seed = int(os.environ.get("TEST_SEED", random.getrandbits(32)))
        print(f"TEST_SEED={seed}", file=sys.stderr)
        generator = random.Random(seed)
        for _ in range(300):
            request = bytearray(encode(b"SET", b"a", b"b" * 20) + b"GET a\r\n" + encode(b"PING"))
            for _ in range(generator.randint(1, 4)):
                request[generator.randrange(len(request))] = generator.choice(b"*$\r\n\0 -019\xff")
            client = self.connect()
            client.socket.sendall(request[: generator.randint(1, len(request))])
            client.socket.shutdown(socket.SHUT_WR)
            self.assertIn(client.replies.read()[:1], (b"", b"+", b"-", b"$"))
            client.close()
        self.assertEqual(self.client.call(b"PING"), b"+PONG")

    def test_racing_clients_only_ever_read_whole_values(self) -> None:
        values = [value_of(bytes([n]), 3000) for n in range(4)]

        def race(value: bytes) -> set[Reply]:
            client = self.connect()
            get = encode(b"GET", b"key")
            requests = [encode(b"SET", b"key", value), get, get, encode(b"DEL", b"key"), get] * 8
            return {reply for _ in range(100) for reply in client.pipeline(requests)}

        with ThreadPoolExecutor(len(values)) as pool:
            for replies in pool.map(race, values):
                self.assertLessEqual(replies, {None, b"+OK", b":0", b":1", *values})

    def test_redis_benchmark_can_drive_it(self) -> None:
        command = ["redis-benchmark", "-h", HOST, "-p", str(self.port), "-t", "ping,set,get"]
        command += ["-n", "4000", "-r", "50", "-P", "8", "--csv"]
        run = subprocess.run(command, capture_output=True, text=True, check=True, timeout=TIMEOUT)
        rows = [line.split(",")[0].strip('"') for line in run.stdout.splitlines()]
        self.assertEqual(rows[-4:], ["PING_INLINE", "PING_MBULK", "SET", "GET"])
        self.assertEqual(self.client.call(b"DBSIZE"), b":50")

    def test_a_bad_flag_or_a_busy_port_gets_a_message(self) -> None:
        for flags, status, message in (
            (["--port", "65536"], 2, "--port takes a number"),
            (["--threads", "0"], 2, "--threads takes a number"),
            (["--bind", "nonsense"], 2, "--bind takes an IPv4 address"),
            (["--nonsense"], 2, "usage:"),
            (["--port", str(self.port)], 1, "cannot bind"),
        ):
            run = subprocess.run([SERVER, *flags], capture_output=True, text=True, timeout=TIMEOUT)
            self.assertEqual(run.returncode, status)
            self.assertIn(message, run.stderr)


class Metrics(ServerCase):
    def test_prometheus_accepts_them(self) -> None:
        status, body = self.fetch("/metrics")
        self.assertEqual(status, 200)
        self.assertIn("weir_pending_bytes", body)
        subprocess.run(["promtool", "check", "metrics"], input=body, text=True, check=True)

    def test_they_follow_the_data(self) -> None:
        before = self.metrics()["weir_live_bytes"]
        self.client.pipeline([encode(b"SET", b"%d" % n, bytes(10_000)) for n in range(400)])
        self.assertAlmostEqual(self.metrics()["weir_live_bytes"] - before, 4e6, delta=6e5)

    def test_any_other_http_request_is_not_found(self) -> None:
        self.assertEqual(self.fetch("/")[0], 404)
        self.assertEqual(self.fetch("/metrics", "POST")[0], 404)


class Limit(ServerCase):
    limit = 32 * MIB

    def write_through(self, name: bytes, total: int, sizes: list[int]) -> dict[bytes, int]:
        """Writes `total` bytes of values. Returns their keys and sizes."""
        client = self.connect()
        written: dict[bytes, int] = {}
        while total > 0:
            batch = {b"%s:%d" % (name, len(written) + n): sizes[n % len(sizes)] for n in range(32)}
            requests = [encode(b"SET", key, value_of(key, size)) for key, size in batch.items()]
            self.assertEqual(set(client.pipeline(requests)), {b"+OK"})
            written.update(batch)
            total -= sum(batch.values())
        return written

    def surviving_bytes(self, written: dict[bytes, int]) -> int:
        """Checks that each key has its own value or none."""
        keys = list(written)
        total = 0
        for start in range(0, len(keys), 256):
            batch = keys[start:start + 256]
            for key, value in zip(batch, self.client.pipeline([encode(b"GET", k) for k in batch])):
                if value is not None:
                    self.assertEqual(value, value_of(key, written[key]))
                    total += len(value)
        return total

    def test_five_times_the_limit_passes_through_it(self) -> None:
        program = self.memory("VmRSS") - self.metrics()["weir_resident_bytes"]
        sizes = [100, 700, 1500, 4000, 9000, 20_000, 300, 2500]
        with ThreadPoolExecutor(4) as pool:
            shares = pool.map(
                lambda name: self.write_through(name, 5 * self.limit // 4, sizes),
                (b"a", b"b", b"c", b"d"),
            )
            written = {key: size for share in shares for key, size in share.items()}

        self.assertGreater(self.surviving_bytes(written), self.limit * 0.6)
        metrics = self.metrics()
        self.assertEqual(metrics["weir_limit_bytes"], self.limit)
        self.assertLessEqual(metrics["weir_peak_bytes"], self.limit)
        self.assertGreater(metrics["weir_handler_rounds_total"], 0)
        if not SANITIZED:
            # The kernel's own figure. The margin is for stacks, and code that had not yet run.
            self.assertLessEqual(self.memory("VmHWM"), program + self.limit + 2 * MIB)

    def test_a_key_in_use_survives_eviction(self) -> None:
        self.client.call(b"SET", b"popular", b"value")
        self.client.call(b"SET", b"unread", b"value")
        for n in range(3 * self.limit // MIB):
            self.write_through(b"%d" % n, MIB, [8000])
            self.assertEqual(self.client.call(b"GET", b"popular"), b"value")
        self.assertIsNone(self.client.call(b"GET", b"unread"))

    def test_a_new_size_of_value_does_not_empty_the_cache(self) -> None:
        written = self.write_through(b"old", self.limit * 3 // 2, [1000])
        written |= self.write_through(b"new", MIB, [30_000])
        self.assertGreater(self.surviving_bytes(written), self.limit * 0.6)

    def test_a_client_that_does_not_read_evicts_nothing(self) -> None:
        value = value_of(b"large", MIB // 2)
        self.client.call(b"SET", b"large", value)
        slow = self.connect()
        slow.socket.sendall(encode(b"GET", b"large") * 200)
        self.assertEqual(self.client.call(b"PING"), b"+PONG")
        self.assertTrue(all(slow.read() == value for _ in range(200)))
        self.assertEqual(self.metrics()["weir_handler_rounds_total"], 0)


class SmallLimit(ServerCase):
    limit = 3 * MIB // 2

    def test_a_value_that_cannot_fit_gets_an_error(self) -> None:
        reply = self.client.call(b"SET", b"key", bytes(MIB - 100))
        self.assertEqual(reply, b"-OOM not enough memory")
        self.assertEqual(self.connect().call(b"SET", b"key", b"small"), b"+OK")


if __name__ == "__main__":
    unittest.main()
