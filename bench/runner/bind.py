"""BIND's named loads zones, answers for them and reloads them. It asks nothing of anybody."""

import os
import shutil
import signal
import socket
import struct
import tempfile
import time
from pathlib import Path

from .allocators import Allocator, output_of
from .process import Launcher, Process, RunFailed, last_line
from .results import Sample

LOOPBACK = "127.0.0.1"

# Not on every user's path.
NAMED = shutil.which("named") or "/usr/sbin/named"

ZONES, NAMES, LOADS = 64, 6000, 2

# Of each zone after each load, in one burst.
QUERIES = 100


def mallocx_library(launcher: Launcher, allocator: Allocator) -> Path:
    """BIND allocates with mallocx(), so that is what must lead to the allocator."""
    if " mallocx" in output_of("nm", "--dynamic", "--defined-only", str(allocator.library)):
        return allocator.library
    front = allocator.library.with_name("libweir-jemalloc.so")
    is_weir = allocator.library.name.startswith("libweir") and front.exists()
    return (front if is_weir else Path(launcher.tool("liballocx.so"))).resolve()


def write_config(folder: Path, port: int) -> None:
    zones = "".join(f'zone "z{zone}.test" {{ type primary; file "zone"; }};\n'
                    for zone in range(ZONES))
    (folder / "config").write_text(f"""
        options {{
            directory "{folder}"; pid-file none; session-keyfile none;
            listen-on port {port} {{ {LOOPBACK}; }}; listen-on-v6 {{ none; }};
            recursion no; dnssec-validation no; notify no; automatic-interface-scan no;
            check-integrity no;
        }};
        controls {{ }};
        {zones}""")


def write_zone(folder: Path, names: int, serial: int) -> None:
    """Every zone is read from this one file."""
    lines = [f"$TTL 60\n@ SOA ns admin {serial} 60 60 60 60\n@ NS ns\nns A {LOOPBACK}\n"]
    for number in range(names):
        lines.append(f"h{number} A 127.0.{number >> 8 & 255}.{number & 255}\n"
                     f"  TXT {'x' * (1 + (number * 37 + serial * 50) % 250)}\n")
        if number % 3 == 0:
            lines.append(f"  MX 10 h{number // 2}\n")
    zone = folder / "zone"
    zone.write_text("".join(lines))
    # named reloads only a file that is newer than its last load.
    os.utime(zone, (zone.stat().st_mtime + serial - 1,) * 2)


def await_load(server: Process, serial: int) -> None:
    """Only the server's own word shows that the port is its own."""
    while server.running():
        log = server.read("stderr")
        if log.count(f"loaded serial {serial}\n") == ZONES and log.count(" running\n") >= serial:
            return
        time.sleep(0.02)
    raise RunFailed("named did not load its zones" + last_line(server.read("stderr")))


def question(*labels: str) -> bytes:
    """For a TXT record, over TCP."""
    name = b"".join(bytes([len(label)]) + label.encode() for label in labels)
    message = struct.pack("!6H", 1, 0, 1, 0, 0, 0) + name + struct.pack("!BHH", 0, 16, 1)
    return struct.pack("!H", len(message)) + message


def ask(port: int, zone: int, names: int) -> None:
    try:
        with socket.create_connection((LOOPBACK, port), timeout=60) as connection, \
                connection.makefile("rb") as stream:
            connection.sendall(b"".join(question(f"h{number * 61 % names}", f"z{zone}", "test")
                                        for number in range(QUERIES)))
            for _ in range(QUERIES):
                answer = stream.read(*struct.unpack("!H", stream.read(2)))
                if struct.unpack_from("!H", answer, 6) != (1,):
                    raise RunFailed("named gave an answer without the record")
    except (OSError, struct.error) as error:
        raise RunFailed(f"named stopped answering: {error}") from error


def measure(launcher: Launcher, allocator: Allocator) -> Sample:
    with socket.socket() as probe:
        probe.bind((LOOPBACK, 0))
        port = probe.getsockname()[1]
    names = launcher.scaled(NAMES)
    with tempfile.TemporaryDirectory(prefix="weir-bench-") as scratch:
        folder = Path(scratch)
        write_config(folder, port)
        write_zone(folder, names, 1)
        command = [NAMED, "-g", "-4", "-n", "4", "-c", str(folder / "config")]
        with launcher.start(allocator, command,
                            mallocx=mallocx_library(launcher, allocator)) as server:
            for serial in range(1, LOADS + 1):
                if serial > 1:
                    write_zone(folder, names, serial)
                    os.kill(server.pid(), signal.SIGHUP)
                await_load(server, serial)
                for zone in range(ZONES):
                    ask(port, zone, names)
            os.kill(server.pid(), signal.SIGTERM)
            figures = server.finish()
    return Sample({**figures, "cost_ns": figures["cpu"] * 1e9})
