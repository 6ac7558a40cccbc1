"""Declares the commands, in one module for each topic.

`cli.main` finds and imports every module here at start-up, so slow imports go inside the functions that use them.
"""
