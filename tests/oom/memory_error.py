"""Under WEIR_LIMIT=200M, Python raises MemoryError and carries on."""

import sys

MIB = 1 << 20


def fill(piece_bytes: int) -> int:
    """Allocates until MemoryError, frees it all, and returns how many MiB fitted."""
    pieces: list[bytes] = []
    try:
        while len(pieces) * piece_bytes < 400 * MIB:
            pieces.append(bytes(piece_bytes))
    except MemoryError:
        count = len(pieces)
        pieces.clear()
        return count * piece_bytes // MIB
    sys.exit(f"no MemoryError with pieces of {piece_bytes} bytes")


def main() -> None:
    # All above 512 bytes: Python maps the memory for smaller objects itself.
    for piece_bytes in (4_000, 1_000_000, 60_000, 10_000_000):
        fitted = fill(piece_bytes)
        if not 160 <= fitted <= 200:
            sys.exit(f"{fitted} MiB fitted in pieces of {piece_bytes} bytes")


if __name__ == "__main__":
    main()
