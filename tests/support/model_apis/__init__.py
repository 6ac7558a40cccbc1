"""What each model API refuses, and how it words a reply, for `ModelServer`.

Each API's module has `check`, `reply`, `events` and `error_body`. They use nothing of the product, so that a fault in
the product cannot hide in them.
"""
