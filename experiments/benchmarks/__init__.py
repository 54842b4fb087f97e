"""The parts of the benchmark. Each has a `measure` that yields the lines of its table."""
