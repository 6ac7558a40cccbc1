"""Runs the jobs of live grading."""
