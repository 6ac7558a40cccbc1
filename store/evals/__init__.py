"""Stores the results of gates and shadow runs."""
