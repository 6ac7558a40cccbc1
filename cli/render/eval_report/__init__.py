"""An evaluation's report in each form. All start from its JSON: the verdict's fields, `subject` and `cases`."""
