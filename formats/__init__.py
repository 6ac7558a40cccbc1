"""Reads and writes the files that users keep: manifests, suites, policies and exports."""
