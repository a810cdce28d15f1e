"""What an installed tree offers, as the tools of its users see it."""

import re
import tempfile
from pathlib import Path

from harness import run

LISTING = """cmake_minimum_required(VERSION 3.21)
project(listing C)
find_package(weir REQUIRED)
get_directory_property(targets IMPORTED_TARGETS)
foreach(target IN LISTS targets)
  if(target MATCHES "^weir::")
    get_target_property(file ${target} LOCATION)
    message(STATUS "found ${target} ${file}")
  endif()
endforeach()
"""


def library_folder(prefix: Path) -> Path:
    return next(prefix.rglob("libweir.so")).parent


def files(prefix: Path) -> set[str]:
    """Every file and link. The folder of the libraries differs by system, and is called lib."""
    folder = library_folder(prefix)
    return {f"lib/{path.relative_to(folder)}" if path.is_relative_to(folder)
            else str(path.relative_to(prefix)) for path in prefix.rglob("*") if not path.is_dir()}


def libraries(prefix: Path) -> list[Path]:
    """By the names that a linker looks for."""
    return sorted(path for path in library_folder(prefix).iterdir() if path.suffix in (".so", ".a"))


def cmake_targets(prefix: Path) -> dict[str, str]:
    """Each imported target, and its library."""
    with tempfile.TemporaryDirectory(prefix="weir-test-") as folder:
        Path(folder, "CMakeLists.txt").write_text(LISTING)
        output = run("cmake", "-G", "Ninja", "-S", folder, "-B", Path(folder, "build"),
                     f"-DCMAKE_PREFIX_PATH={prefix}").stdout
    return dict(re.findall(r"^-- found (\S+) .*/(lib[\w-]+\.(?:so|a))[.\d]*$", output, re.M))


def pkg_config(prefix: Path, *arguments: str) -> str:
    return run("pkg-config", *arguments,
               env={"PKG_CONFIG_PATH": library_folder(prefix) / "pkgconfig"}).stdout.strip()


def pkg_config_names(prefix: Path) -> dict[str, str]:
    """Each package, and its own library, which is the last of weir's that it links."""
    found = {}
    for file in library_folder(prefix).glob("pkgconfig/*.pc"):
        flags = pkg_config(prefix, "--libs-only-l", file.stem).split()
        last = [flag for flag in flags if "weir" in flag][-1]
        found[file.stem] = last[3:] if last.startswith("-l:") else f"lib{last[2:]}.so"
    return found


def exports(library: Path) -> set[str]:
    """As NAME or NAME@VERSION. An archive's internal names are left out."""
    which = "--dynamic" if library.suffix == ".so" else "--extern-only"
    lines = run("nm", "--format=posix", "--defined-only", which, library).stdout.splitlines()
    # Archives have a heading for each member, and GNU ld adds a symbol for each version.
    return {fields[0].replace("@@", "@") for fields in map(str.split, lines)
            if not fields[-1].endswith(":") and fields[1] != "A"
            and not fields[0].startswith(("wr_", "DW."))}


def soname(library: Path) -> str:
    [name] = re.findall(r"soname: \[(.*)\]", run("readelf", "--dynamic", library).stdout)
    return str(name)
