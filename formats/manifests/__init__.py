"""Reads, lints and writes prompt manifests."""
