"""Real programs give the same results on libweir.so as on glibc's malloc."""

import random
import re
import socket
import subprocess
import sys
import time
import unittest
from pathlib import Path

from harness import BUILD, CXX, Case, environment, run

HERE = Path(__file__).resolve().parent
BINDING = re.compile(r"binding file (.+?) \[0\] to (.+?) \[0\]: normal symbol `"
                     r"(?:malloc|calloc|realloc|free|malloc_usable_size|_Znwm|_ZdlPv)'")

Variables = dict[str, str]


class Comparison(Case):
    def work(self, folder: Path, env: Variables) -> str:
        """Run the program with `env`, and return what it computed."""
        raise NotImplementedError

    def result_on(self, library: str, program: str) -> str:
        """Do the work, and have the dynamic linker confirm that `library` served `program`."""
        name = Path(library).name
        folder, log = self.scratch / name, self.scratch / f"{name}-bindings"
        folder.mkdir()
        result = self.work(folder, {"LD_PRELOAD": library, "LD_DEBUG": "bindings",
                                    "LD_DEBUG_OUTPUT": str(log)})
        bindings = {(Path(user).name, Path(owner).name)
                    for file in self.scratch.glob(f"{log.name}.*")
                    for user, owner in BINDING.findall(file.read_text(errors="replace"))}
        self.assertTrue(any(program in user and owner == name for user, owner in bindings),
                        f"{program} did not get malloc from {name}: {bindings}")
        if "weir" in name:
            self.assertEqual({owner for _, owner in bindings if ".so" in owner}, {name})
        return result

    def compare(self, program: str) -> None:
        # glibc is preloaded too, since Debian links some programs with jemalloc.
        expected = self.result_on("libc.so.6", program)
        self.assertNotEqual(expected, "")
        self.assertEqual(self.result_on(str(BUILD / "libweir.so"), program), expected)


class Redis(Comparison):
    def test_keeps_the_same_data_under_load_and_through_a_forked_save(self) -> None:
        self.compare("redis")

    def start(self, folder: Path, env: Variables) -> "subprocess.Popen[bytes]":
        # While this socket is open, the port is given to nobody else, yet Redis can bind it.
        holder = socket.socket()
        self.addCleanup(holder.close)
        holder.setsockopt(socket.SOL_SOCKET, socket.SO_REUSEADDR, 1)
        holder.bind(("127.0.0.1", 0))
        self.address = ["-h", "127.0.0.1", "-p", str(holder.getsockname()[1])]
        log = folder / "log"
        log.write_text("")
        settings = ["--bind", "127.0.0.1", "--port", self.address[-1], "--save", "",
                    "--dir", str(folder), "--logfile", str(log)]
        # Redis 7 turns DEBUG off by default, and Redis 6 does not know the setting.
        if " v=6." not in run("redis-server", "--version").stdout:
            settings += ["--enable-debug-command", "local"]
        server = subprocess.Popen(["redis-server", *settings], env=environment(env))
        self.addCleanup(server.wait)
        self.addCleanup(server.kill)
        while "ready to accept connections" not in log.read_text().lower():
            self.assertIsNone(server.poll(), log.read_text())
            time.sleep(0.02)
        return server

    def ask(self, *words: str) -> str:
        return run("redis-cli", *self.address, *words).stdout.strip()

    def stop(self, server: "subprocess.Popen[bytes]") -> None:
        self.ask("shutdown", "nosave")
        self.assertEqual(server.wait(), 0)

    def work(self, folder: Path, env: Variables) -> str:
        server = self.start(folder, env)
        # Its keys are random, so this database is dropped: by Redis's background thread.
        run("redis-benchmark", *self.address, "--dbnum", "1", "-q", "-n", "20000", "-c", "20",
            "-P", "16", "-r", "10000", "-d", "300", "-t", "set,get,lpush,lpop,sadd,hset,zadd")
        self.assertGreater(int(self.ask("-n", "1", "dbsize")), 5000)
        self.assertEqual(self.ask("-n", "1", "flushdb", "async"), "OK")

        chance = random.Random(1)
        verbs = ["SET s{} {}", "APPEND s{} {}", "RPUSH l{} {}", "SADD t{} {}", "HSET h{} f {}",
                 "ZADD z{} 1 {}", "UNLINK s{} {}"]
        lines = [chance.choice(verbs).format(chance.randrange(500),
                                             str(i) * (1 << chance.randrange(10))) + "\r\n"
                 for i in range(20000)]
        piped = run("redis-cli", *self.address, "--pipe", "--pipe-timeout", "0",
                    stdin="".join(lines))
        self.assertIn("errors: 0, replies: 20000", piped.stdout)
        digest = self.ask("debug", "digest")
        self.assertRegex(digest, "^(?!0{40})[0-9a-f]{40}$")

        self.ask("bgsave")
        while "rdb_bgsave_in_progress:1" in self.ask("info", "persistence"):
            time.sleep(0.05)
        self.stop(server)
        server = self.start(folder, env)
        self.assertEqual(self.ask("debug", "digest"), digest)
        self.stop(server)
        return digest


class Python(Comparison):
    def test_threads_that_free_each_others_objects_compute_the_same(self) -> None:
        self.compare("python")

    def work(self, folder: Path, env: Variables) -> str:
        return run(sys.executable, HERE / "pipeline.py",
                   env=env | {"PYTHONMALLOC": "malloc"}).stdout


class Sqlite(Comparison):
    def test_queries_give_the_same_rows(self) -> None:
        self.compare("sqlite3")

    def work(self, folder: Path, env: Variables) -> str:
        rows = run("sqlite3", "-bail", folder / "test.db", env=env,
                   stdin=(HERE / "queries.sql").read_text()).stdout
        self.assertTrue(rows.endswith("ok\n"), rows)
        return rows


class Git(Comparison):
    def test_a_history_packed_by_threads_is_the_same(self) -> None:
        self.compare("git")

    def work(self, folder: Path, env: Variables) -> str:
        def git(*words: str) -> str:
            return run("git", *words, cwd=folder, env=env).stdout

        chance = random.Random(1)
        files = [[f"{chance.random()}\n" for _ in range(20 << (i % 8))] for i in range(40)]
        git("init")
        for commit in range(8):
            for number, lines in enumerate(files):
                lines[chance.randrange(len(lines))] = f"changed in {commit}\n"
                (folder / f"{number}.txt").write_text("".join(lines))
            git("add", ".")
            git("commit", "-m", f"Change {commit}")
        git("repack", "-adf", "--threads=4")
        git("fsck", "--strict")
        return git("log", "--patch") + git("blame", "7.txt") + git("grep", "--threads=4", "changed")


class Compiler(Comparison):
    def test_a_cpp_compile_gives_the_same_assembly(self) -> None:
        self.compare("clang" if "clang" in run(CXX, "--version").stdout else "cc1plus")

    def work(self, folder: Path, env: Variables) -> str:
        return run(CXX, "-std=c++17", "-O1", "-S", "-o", "-", HERE / "templates.cpp",
                   env=env).stdout


if __name__ == "__main__":
    unittest.main()
