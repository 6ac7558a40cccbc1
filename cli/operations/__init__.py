"""Implements the commands that take several steps, such as sync, export and eval."""
