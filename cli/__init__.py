"""The command line. It reaches a running service over HTTP alone."""
