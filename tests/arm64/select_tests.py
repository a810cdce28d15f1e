"""For scripts/cross-arm64: from ctest's JSON list, the tests that can run under qemu-user.

Its argument is the build folder. Prints a line for each test: its name, and the files to build.
"""

import json
import re
import sys
from pathlib import Path

# What qemu-user cannot do, and the tests that need it.
NATIVE_ONLY = {
    "it ignores limits on address space, and refuses seccomp filters": r"faults_environment",
    "/proc/thread-self describes the emulator, not the program": r"profile_image",
}


def main() -> None:
    folder = Path(sys.argv[1])
    for test in json.load(sys.stdin)["tests"]:
        command = [Path(word) for word in test.get("command", [""])]
        if command[0].name != "qemu-aarch64" or not command[3].is_relative_to(folder):
            continue
        reasons = [why for why, names in NATIVE_ONLY.items() if re.fullmatch(names, test["name"])]
        if reasons:
            print(f"not emulated: {test['name']}: {reasons[0]}", file=sys.stderr)
        else:
            print(test["name"], *(word.relative_to(folder) for word in command
                                  if word.is_relative_to(folder)))


if __name__ == "__main__":
    main()
