"""Formats an evaluation's report. Each format starts from its JSON: the verdict's fields, `subject` and `cases`."""
