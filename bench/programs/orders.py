"""The Python row: a service's usual work of building, encoding, parsing and indexing records."""

import collections
import gc
import json
import random
import sys
from typing import Any

# The batches that stay in memory, with their indexes.
KEPT_BATCHES = 64


def make_order(number: int, rng: random.Random) -> dict[str, Any]:
    return {
        "id": f"order-{number:08d}",
        "customer": f"customer-{rng.randrange(2000)}",
        "note": " ".join(f"word{rng.randrange(500)}" for _ in range(rng.randrange(12))),
        "lines": [{"item": f"item-{rng.randrange(5000)}", "price": rng.random() * 100}
                  for _ in range(1 + rng.randrange(6))],
    }


def main(batches: int) -> None:
    gc.disable()  # there are no cycles, and looking for them would take most of the time
    rng = random.Random(1)
    text = json.dumps([make_order(number, rng) for number in range(2000)])
    recent: collections.deque[tuple[Any, dict[str, Any]]] = collections.deque(maxlen=KEPT_BATCHES)
    for _ in range(batches):
        orders = json.loads(text)
        index = collections.defaultdict(list)
        for order in orders:
            total = sum(line["price"] for line in order["lines"])
            for word in order["note"].upper().split():
                index[word].append((total, order["id"]))
        recent.append((orders, {word: sorted(entries) for word, entries in index.items()}))
        text = json.dumps(sorted(orders, key=lambda order: (order["customer"], order["id"])))
    print(len(text), sum(len(index) for _, index in recent))


if __name__ == "__main__":
    main(int(sys.argv[1]))
