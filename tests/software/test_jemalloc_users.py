"""Debian's servers that are linked with jemalloc run on weir, and leave jemalloc idle."""

import http.client
import http.server
import os
import random
import re
import shutil
import signal
import socket
import struct
import threading
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing
from pathlib import Path
from typing import BinaryIO

from harness import BUILD, Word, run
from on_weir import Server, descendants, program

MIB = 1 << 20


class JemallocUser(Server):
    def setUp(self) -> None:
        super().setUp()
        for name in ("weir-run", "libweir.so.0", "libweir-checked.so.0", "libweir-jemalloc.so.0"):
            shutil.copy(BUILD / name, self.scratch)
        self.weir = {"WEIR_STATS": "1"}
        # Set after any change of user, since the log belongs to whoever opens it first.
        self.weir_run: list[Word] = ["env", "LD_DEBUG=bindings",
                                     f"LD_DEBUG_OUTPUT={self.scratch}/bindings",
                                     self.scratch / "weir-run"]

    def assert_weir_held(self, errors: str, least: int) -> None:
        peaks = re.findall(r"(?m)^peak_bytes +(\d+)", errors)
        self.assertGreater(max(map(int, peaks)), least, errors)
        self.assert_jemalloc_idle()

    def assert_jemalloc_idle(self) -> None:
        """It is still loaded, but the dynamic linker has led no call to it."""
        log = "".join(file.read_text(errors="replace") for file in self.scratch.glob("bindings.*"))
        self.assertRegex(log, r"binding file \S+/libjemalloc")
        self.assertRegex(log, r"to \S+/libweir\S* \[0\]: normal symbol `malloc'")
        strays = re.findall(r"binding file (?!\S+/libjemalloc).* to \S+/libjemalloc.*", log)
        self.assertEqual(strays, [])


class Bind(JemallocUser):
    NAMES = 60000

    def write_zone(self, serial: int) -> None:
        zone = self.scratch / "zone"
        zone.write_text(f"$TTL 60\n@ SOA ns admin {serial} 60 60 60 60\n@ NS ns\nns A 127.0.0.1\n"
                        + "".join(f"h{number} TXT {self.text_of(number, serial)}\n"
                                  for number in range(self.NAMES)))
        # named reloads only a file that is newer than its last load.
        os.utime(zone, (zone.stat().st_mtime + serial - 1,) * 2)

    @staticmethod
    def text_of(number: int, serial: int) -> str:
        return f"{serial}-{number}-" + "x" * (number % 200)

    @staticmethod
    def question(labels: str, kind: int) -> bytes:
        name = b"".join(bytes([len(label)]) + label.encode() for label in labels.split("."))
        return struct.pack("!6H", 1, 0, 1, 0, 0, 0) + name + struct.pack("!BHH", 0, kind, 1)

    @staticmethod
    def read_message(stream: BinaryIO) -> bytes:
        return stream.read(*struct.unpack("!H", stream.read(2)))

    def query(self, first: int, serial: int) -> None:
        """Over UDP and TCP, which named serves from different memory."""
        with socket.socket(type=socket.SOCK_DGRAM) as udp, \
                socket.create_connection(self.address) as tcp, tcp.makefile("rb") as stream:
            udp.connect(self.address)
            for number in range(first, self.NAMES, 97):
                question = self.question(f"h{number}.weir.test", 16)
                udp.send(question)
                tcp.sendall(struct.pack("!H", len(question)) + question)
                for answer in (udp.recv(4096), self.read_message(stream)):
                    self.assertIn(self.text_of(number, serial).encode(), answer)

    def transfer(self) -> None:
        question = self.question("weir.test", 252)
        with socket.create_connection(self.address) as tcp, tcp.makefile("rb") as stream:
            tcp.sendall(struct.pack("!H", len(question)) + question)
            records = 0
            while records < self.NAMES + 4:  # the SOA comes twice
                flags, _, answers = struct.unpack_from("!3H", self.read_message(stream), 2)
                self.assertEqual(flags & 15, 0)
                records += answers

    def serve(self, *options: Word) -> None:
        self.give_up_root()
        self.address = ("127.0.0.1", self.loopback_port())
        (self.scratch / "config").write_text(f"""
            options {{
                directory "{self.scratch}"; pid-file none; session-keyfile none;
                listen-on port {self.address[1]} {{ 127.0.0.1; }}; listen-on-v6 {{ none; }};
                recursion no; dnssec-validation no; notify no; automatic-interface-scan no;
                allow-transfer {{ 127.0.0.1; }}; minimal-responses yes;
            }};
            controls {{ }};
            zone "weir.test" {{ type primary; file "zone"; }};""")
        self.write_zone(1)
        self.start(*self.weir_run, *options, program("named"), "-g", "-4", "-n", "4", "-c",
                   self.scratch / "config")
        for serial in (1, 2):
            self.wait_for_line(f"loaded serial {serial}")
            self.wait_until(lambda: self.log.read_text().count(" running\n") >= serial)
            with ThreadPoolExecutor(4) as pool:
                list(pool.map(self.query, range(4), [serial] * 4))
            self.transfer()
            if serial == 1:
                self.write_zone(2)
                self.server.send_signal(signal.SIGHUP)
        # As it ends, named checks that its own count of live bytes is 0, and destroys its arenas.
        self.assert_weir_held(self.stop(), 16 * MIB)

    def test_named_answers_before_and_after_a_reload(self) -> None:
        self.serve()

    def test_and_does_on_the_checked_build(self) -> None:
        self.serve("--checked")

    def test_named_checkzone_prints_the_same_zone(self) -> None:
        self.write_zone(1)
        command: list[Word] = [program("named-checkzone"), "-i", "local", "-D", "weir.test", "zone"]
        expected = run(*command, cwd=self.scratch).stdout
        self.assertGreater(expected.count("TXT"), self.NAMES - 1)
        done = run(*self.weir_run, *command, env=self.weir, cwd=self.scratch)
        self.assertEqual(done.stdout, expected)
        self.assert_served(done.stderr)
        self.assert_weir_held(done.stderr, 16 * MIB)


class Redis(JemallocUser):
    def ask(self, *words: str) -> str:
        return run("redis-cli", "-s", self.scratch / "socket", *words).stdout.strip()

    def memory(self) -> dict[str, int]:
        """Redis takes the allocator's figures ten times a second, in its timer."""
        def field(section: str, name: str) -> int:
            return int(re.findall(rf"{name}:(\d+)", self.ask("info", section))[0])

        began = field("server", "server_time_usec")
        self.wait_until(lambda: field("server", "server_time_usec") > began + 300000)
        return {name: int(value) for name, value in
                re.findall(r"(?m)^(\w+):(\d+)$", self.ask("info", "memory"))}

    def test_info_memory_is_right_and_memory_purge_purges(self) -> None:
        # With no decay, only the command can give memory back.
        self.start(*self.weir_run, program("redis-server"), "--port", "0", "--unixsocket", "socket",
                   "--save", "", env={"WEIR_PURGE_DELAY": "never"})
        self.wait_until(lambda: "ready to accept" in self.log.read_text().lower())
        self.ask("eval", "for i = 1, 100000 do redis.call('rpush', 'list' .. i % 7, "
                 "string.rep('x', 500 + i % 1000)) end", "0")
        full = self.memory()
        self.assertGreater(full["used_memory"], 90 * MIB)
        self.assertAlmostEqual(full["allocator_allocated"], full["used_memory"], delta=2 * MIB)
        self.assertLessEqual(full["allocator_allocated"], full["allocator_active"])
        self.assertLess(full["allocator_active"], full["allocator_resident"])
        self.assertAlmostEqual(full["allocator_resident"], full["used_memory_rss"], delta=20 * MIB)
        self.assertIn("weir: statistics of", self.ask("memory", "malloc-stats"))

        self.assertEqual(self.ask("del", *(f"list{number}" for number in range(7))), "7")
        emptied = self.memory()
        self.assertLess(emptied["allocator_allocated"], 4 * MIB)
        self.assertEqual(self.ask("memory", "purge"), "OK")
        purged = self.memory()
        for name in ("allocator_resident", "used_memory_rss"):
            self.assertGreater(emptied[name] - purged[name], 80 * MIB, name)
        self.assert_weir_held(self.stop(), 90 * MIB)


def page(path: str) -> bytes:
    chance = random.Random(path)
    return chance.randbytes(chance.randrange(1 << chance.randrange(4, 20)))


class Origin(http.server.BaseHTTPRequestHandler):
    def do_GET(self) -> None:
        body = page(self.path)
        self.send_response(200)
        self.send_header("Content-Length", str(len(body)))
        self.end_headers()
        self.wfile.write(body)

    def log_message(self, format: str, *arguments: object) -> None:
        """The test's output is no place for an access log."""


class Varnish(JemallocUser):
    def fetch(self, pages: range) -> int:
        """Returns how many came from the cache."""
        hits = 0
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            for number in pages:
                connection.request("GET", f"/{number}")
                response = connection.getresponse()
                self.assertEqual((response.status, response.read()), (200, page(f"/{number}")))
                hits += len(response.headers["X-Varnish"].split()) - 1
        return hits

    def load(self, first: int, count: int) -> int:
        with ThreadPoolExecutor(4) as pool:
            return sum(pool.map(self.fetch, (range(first + i, first + count, 4) for i in range(4))))

    def test_pages_are_cached_evicted_and_fetched_again(self) -> None:
        origin = http.server.ThreadingHTTPServer(("127.0.0.1", 0), Origin)
        threading.Thread(target=origin.serve_forever).start()
        self.addCleanup(origin.server_close)
        self.addCleanup(origin.shutdown)
        self.give_up_root()
        self.port = self.loopback_port()
        self.start(*self.weir_run, program("varnishd"), "-F", "-j", "none", "-T", "none",
                   "-n", self.scratch / "state", "-a", f"127.0.0.1:{self.port}",
                   "-b", f"127.0.0.1:{origin.server_port}", "-s", "malloc,32M", "-t", "3600",
                   "-p", "nuke_limit=10000")
        self.wait_for_line("Child starts")
        [worker] = descendants(self.server.pid)
        self.assertIn("libweir-jemalloc", Path(f"/proc/{worker}/maps").read_text())
        self.assertEqual(self.load(0, 200), 0)
        self.assertEqual(self.load(0, 200), 200)
        self.load(200, 2500)
        self.assertEqual(self.load(0, 200), 0)
        # The statistics are the manager's, of which the worker is a fork.
        self.stop()
        self.assert_jemalloc_idle()


if __name__ == "__main__":
    unittest.main()
