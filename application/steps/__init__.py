"""What each step of a workflow does. Every step reads the log first, so it is safe to repeat."""
