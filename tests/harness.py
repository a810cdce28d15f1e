"""What the Python tests share. tests/CMakeLists.txt puts this folder on their path."""

import os
import resource
import subprocess
import tempfile
import unittest
from pathlib import Path
from typing import Mapping, Optional, Union

SOURCE = Path(__file__).resolve().parent.parent
BUILD = Path(os.environ.get("TEST_BUILD", SOURCE / "build" / "release"))
CC = os.environ.get("CC", "cc")
CXX = os.environ.get("CXX", "c++")

Word = Union[str, Path]
Result = subprocess.CompletedProcess[str]

# Some tests end a program with abort().
resource.setrlimit(resource.RLIMIT_CORE, (0, 0))


def environment(extra: Optional[Mapping[str, Word]] = None) -> dict[str, str]:
    """The caller's environment, less whatever would steer weir, the dynamic linker or git."""
    kept = {name: value for name, value in os.environ.items()
            if not name.startswith(("WEIR_", "LD_", "GIT_"))}
    kept |= {"LC_ALL": "C", "GIT_CONFIG_GLOBAL": os.devnull, "GIT_CONFIG_NOSYSTEM": "1"}
    for role in ("AUTHOR", "COMMITTER"):
        kept |= {f"GIT_{role}_NAME": "test", f"GIT_{role}_EMAIL": "test@example.invalid",
                 f"GIT_{role}_DATE": "2001-01-01T00:00:00Z"}
    return kept | {name: str(value) for name, value in (extra or {}).items()}


def run(*command: Word, env: Optional[Mapping[str, Word]] = None, cwd: Optional[Path] = None,
        stdin: str = "", status: Optional[int] = 0) -> Result:
    """Run a command, and fail with its output unless it ends with `status` (None: any)."""
    done = subprocess.run(command, env=environment(env), cwd=cwd, input=stdin, text=True,
                          errors="replace", capture_output=True)
    if status is not None and done.returncode != status:
        raise AssertionError(f"{' '.join(map(str, command))}\nended with {done.returncode}, not "
                             f"{status}:\n{done.stdout[-4000:]}{done.stderr[-4000:]}")
    return done


def install(prefix: Path) -> Path:
    """Install the build under test, and return the folder of its libraries."""
    run("cmake", "--install", BUILD, "--prefix", prefix, env={"DESTDIR": ""})
    return next(prefix.rglob("libweir.so")).parent


class Case(unittest.TestCase):
    """Gives each test a scratch folder outside the checkout."""

    def setUp(self) -> None:
        folder = tempfile.TemporaryDirectory(prefix="weir-test-")
        self.addCleanup(folder.cleanup)
        self.scratch = Path(folder.name).resolve()
