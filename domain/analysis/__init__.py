"""Statistical analysis of canaries and experiments. The entry points are `analyze_canary` and `analyze_experiment`."""
