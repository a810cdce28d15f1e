"""Runs the programs of tests/profile with weir's options."""

from harness import BUILD, Case, Result, Word, run

MIB = 1 << 20
PROGRAMS = BUILD / "tests" / "profile"
SUBJECT = PROGRAMS / "profile_subject"
LINKED = PROGRAMS / "profile_linked"
STATIC = PROGRAMS / "profile_static"


def settings(preload: bool, options: dict[str, str]) -> dict[str, Word]:
    library: dict[str, Word] = {"LD_PRELOAD": BUILD / "libweir.so"} if preload else {}
    return library | {"WEIR_" + name: value for name, value in options.items()}


class Observed(Case):
    def run_program(self, *command: Word, preload: bool = True, **options: str) -> Result:
        return run(*command, env=settings(preload, options), cwd=self.scratch)

    def files(self) -> list[str]:
        return sorted(path.name for path in self.scratch.iterdir())
