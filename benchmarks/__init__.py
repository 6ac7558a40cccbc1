"""Each module here with a `measure()` is a benchmark. `make bench` runs them all, and `make bench ONLY=name` one."""
