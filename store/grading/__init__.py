"""Holds the queue of live grading, its graders and its budget."""
