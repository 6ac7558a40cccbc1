"""Converts other tools' prompt files into manifests."""
