"""Reads evaluation suites, in promptramp's and promptfoo's formats."""
