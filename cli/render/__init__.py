"""Turns the API's answers into text for a terminal or a file."""
