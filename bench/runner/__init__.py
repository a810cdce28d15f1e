"""The runner behind scripts/bench. docs/benchmarks.md describes the method."""
