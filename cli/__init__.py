"""Implements the command line, which reaches a running service only over HTTP."""
