"""Calls and scores that apps report, and the rollups made from them."""
