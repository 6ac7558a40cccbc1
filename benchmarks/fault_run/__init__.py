"""The parts of `benchmarks.faults`. docs/faults.md has the method."""
