"""Servers run on weir, and give the right answers. Each listens on loopback or a Unix socket."""

import getpass
import gzip
import hashlib
import http.client
import os
import random
import signal
import socket
import unittest
from concurrent.futures import ThreadPoolExecutor
from contextlib import closing, suppress
from pathlib import Path
from typing import Mapping

from harness import Word, run
from on_weir import Server, descendants, program


def text_of(size: int) -> str:
    return random.Random(size).randbytes(size // 2).hex()


class Sshd(Server):
    # Each has its own key exchange, and so allocates in its own way inside the sandbox.
    EXCHANGES = ["curve25519-sha256", "ecdh-sha2-nistp521", "diffie-hellman-group14-sha256",
                 "diffie-hellman-group-exchange-sha256"]

    def setUp(self) -> None:
        super().setUp()
        # The one path that sshd does not let us choose: the empty root of its sandbox.
        jail = Path("/run/sshd")
        if os.geteuid() == 0 and not jail.exists():
            jail.mkdir(0o755)
            self.addCleanup(jail.rmdir)
        for name in ["host", "user"]:
            run("ssh-keygen", "-q", "-t", "ed25519", "-N", "", "-f", self.scratch / name)
        self.port = self.loopback_port()
        (self.scratch / "known").write_text(
            f"[127.0.0.1]:{self.port} {(self.scratch / 'host.pub').read_text()}")
        (self.scratch / "config").write_text(f"""
            ListenAddress 127.0.0.1:{self.port}
            HostKey {self.scratch}/host
            AuthorizedKeysFile {self.scratch}/user.pub
            AuthenticationMethods publickey
            KexAlgorithms {",".join(self.EXCHANGES)}
            DisableForwarding yes
            PermitUserRC no
            PidFile none
            StrictModes no
            UsePAM no
            """)

    def log_in(self, number: int) -> None:
        settings = ["BatchMode=yes", "IdentitiesOnly=yes", "IdentityAgent=none",
                    f"UserKnownHostsFile={self.scratch}/known", "GlobalKnownHostsFile=none",
                    f"KexAlgorithms={self.EXCHANGES[number % len(self.EXCHANGES)]}"]
        sent = text_of(2 << number % 21)
        done = run("ssh", "-F", "none", "-i", self.scratch / "user", "-p", str(self.port),
                   *(f"-o{setting}" for setting in settings), f"{getpass.getuser()}@127.0.0.1",
                   "sha256sum", stdin=sent, env=self.weir, status=None)
        self.assertEqual(done.returncode, 0, done.stderr + self.log.read_text())
        self.assert_served(done.stderr)
        self.assertIn(hashlib.sha256(sent.encode()).hexdigest(), done.stdout)

    def sandboxes(self) -> list[int]:
        """The processes with more seccomp filters than the tests themselves run under."""
        def filters(process: int) -> list[str]:
            lines = Path(f"/proc/{process}/status").read_text().splitlines()
            return [line for line in lines if line.startswith("Seccomp")]

        found = []
        for process in descendants(self.server.pid):
            with suppress(OSError):
                found += [process] * (filters(process) != filters(os.getpid()))
        return found

    def serve(self, logins: int, env: Mapping[str, Word]) -> None:
        self.start(program("sshd"), "-D", "-e", "-f", self.scratch / "config", env=env)
        self.wait_for_line("Server listening")
        with socket.create_connection(("127.0.0.1", self.port)) as waiting:
            waiting.sendall(b"SSH-2.0-test\r\n")
            self.assertIn(b"OpenSSH", waiting.recv(100))
            self.wait_until(self.sandboxes)
            # Only root may read the maps of a process that has made itself untraceable.
            if os.geteuid() == 0:
                self.assert_on_weir(self.sandboxes()[0])
        with ThreadPoolExecutor(2) as pool:
            list(pool.map(self.log_in, range(logins)))
        self.assertEqual(self.stop().count("Accepted publickey"), logins)

    def test_every_login_gets_through_the_sandbox(self) -> None:
        self.serve(100, {})

    def test_and_does_while_the_profiler_samples(self) -> None:
        self.serve(12, {"WEIR_PROFILE": self.scratch / "heap.pprof"})


class Nginx(Server):
    WORKERS = 3

    def fetch(self, first: int) -> None:
        with closing(http.client.HTTPConnection("127.0.0.1", self.port)) as connection:
            for number in range(first, first + 100):
                size = self.sizes[number % len(self.sizes)]
                connection.request("GET", f"/{size}.html", headers={"Accept-Encoding": "gzip"})
                self.assertEqual(gzip.decompress(connection.getresponse().read()),
                                 (self.scratch / f"{size}.html").read_bytes())

    def load(self) -> None:
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(self.fetch, range(8)))

    def workers(self) -> set[int]:
        return set(descendants(self.server.pid))

    def test_workers_proxy_and_compress_before_and_after_a_reload(self) -> None:
        self.give_up_root()
        self.port, self.sizes = self.loopback_port(), [100, 5000, 70000, 600000]
        for size in self.sizes:
            (self.scratch / f"{size}.html").write_text(text_of(size))
        folders = "".join(f"{kind}_temp_path {kind};"
                          for kind in ["client_body", "proxy", "fastcgi", "uwsgi", "scgi"])
        (self.scratch / "config").write_text(f"""
            daemon off; pid pid; error_log stderr notice; worker_processes {self.WORKERS};
            thread_pool default threads=4;
            events {{}}
            http {{
                access_log off; default_type text/html; {folders}
                server {{ listen unix:{self.scratch}/files; root .; aio threads; }}
                server {{
                    listen 127.0.0.1:{self.port};
                    location / {{ proxy_pass http://unix:{self.scratch}/files; gzip on; }}
                }}
            }}""")
        self.start(program("nginx"), "-p", self.scratch, "-c", "config")
        self.wait_until(lambda: len(self.workers()) == self.WORKERS)
        self.load()
        old = self.workers()
        self.server.send_signal(signal.SIGHUP)
        self.wait_until(lambda: len(new := self.workers()) == self.WORKERS and not new & old)
        self.load()
        log = self.stop(signal.SIGQUIT, processes=1 + 2 * self.WORKERS)
        self.assertNotRegex(log, r"\[(error|crit|alert|emerg)\]")


ROWS = 100000
DIGEST = hashlib.md5("".join(sorted(hashlib.md5(b"%d" % row).hexdigest()
                                    for row in range(1, ROWS + 1))).encode()).hexdigest()


class PostgreSql(Server):
    def boot(self) -> None:
        self.start(program("postgres"), "-D", "data", "-k", self.scratch, "-h", "", "-p", "5432",
                   "-F")
        self.wait_for_line("ready to accept connections")

    def client(self, name: str, *words: str) -> str:
        return self.output(self.folder / name, "-h", self.scratch, "-p", "5432", "-U", "test",
                           *words, "postgres").strip()

    def ask(self, query: str) -> str:
        return self.client("psql", "-XAtq", "-vON_ERROR_STOP=1", "-c", query)

    def test_transactions_and_parallel_queries_add_up_and_outlive_a_restart(self) -> None:
        self.give_up_root()
        self.folder = program("postgres").resolve().parent
        self.output(*self.launcher, self.folder / "initdb", "-N", "-U", "test", "-Atrust", "data")
        self.boot()
        self.client("pgbench", "-iq")
        self.assertIn("processed: 2000/2000", self.client("pgbench", "-c8", "-j2", "-t250"))
        self.ask(f"create table words as select md5(i::text) w from generate_series(1, {ROWS}) i")
        plan = self.ask("set parallel_setup_cost = 0; set parallel_tuple_cost = 0;"
                        "set min_parallel_table_scan_size = 0;"
                        "explain analyze select count(*) from words a join words b using (w)")
        self.assertRegex(plan, "Workers Launched: [1-9]")
        self.assertNotIn("terminated by signal", self.stop(processes=10))

        self.boot()
        self.assertEqual(self.ask("select md5(string_agg(w, '' order by w)) from words"), DIGEST)
        self.assertEqual(self.ask("select count(*), sum(delta) = (select sum(abalance) from "
                                  "pgbench_accounts) from pgbench_history"), "2000|t")
        self.stop()


class MariaDb(Server):
    def boot(self) -> None:
        self.start(program("mariadbd"), *self.settings, "--skip-networking", "--skip-grant-tables",
                   f"--socket={self.scratch}/socket", f"--pid-file={self.scratch}/pid")
        self.wait_for_line("ready for connections")

    def ask(self, script: str) -> str:
        return run("mariadb", "--no-defaults", "--protocol=socket", "-BN",
                   f"--socket={self.scratch}/socket", stdin=script).stdout.strip()

    def insert(self, part: int) -> None:
        step = ROWS // 20
        self.ask("use words; insert into words select md5(seq), repeat('x', seq % 300) "
                 f"from seq_{part * step + 1}_to_{(part + 1) * step}")

    def test_rows_from_many_connections_are_all_there_after_a_restart(self) -> None:
        self.give_up_root()
        self.settings = ["--no-defaults", f"--datadir={self.scratch}/data",
                         f"--tmpdir={self.scratch}", "--innodb-log-file-size=16M",
                         "--innodb-flush-log-at-trx-commit=0"]
        self.output(*self.launcher, program("mariadb-install-db"), *self.settings,
                    "--skip-name-resolve", "--skip-test-db")
        self.boot()
        self.ask("create database words; create table words.words (w char(32) primary key, t text)")
        with ThreadPoolExecutor(8) as pool:
            list(pool.map(self.insert, range(20)))
        self.stop()

        self.boot()
        self.assertEqual(self.ask("set group_concat_max_len = 1 << 24; select md5(group_concat("
                                  "w order by w separator '')) from words.words"), DIGEST)
        self.assertRegex(self.ask("check table words.words"), r"status\tOK$")
        self.stop()


if __name__ == "__main__":
    unittest.main()
