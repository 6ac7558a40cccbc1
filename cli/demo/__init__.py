"""The demo. It is a user of the service like any other: it has the public API and the SDK, and nothing else."""
