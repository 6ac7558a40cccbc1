"""Reads the inputs of canary and experiment analyses, and stores their results."""
