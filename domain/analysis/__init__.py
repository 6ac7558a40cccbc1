"""The judge. `look` is the way in for a canary, and `results` for an experiment."""
