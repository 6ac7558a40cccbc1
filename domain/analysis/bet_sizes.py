"""The bet sizes of the e-value tests. An e-value averages over them, since the size of a regression is not known."""

AGAINST_STABLE = (0.2, 0.4, 0.8, 1.6, 3.2)
"""Each size doubles the previous size, so its exponentials can be computed by squaring."""

OF_GRADES = AGAINST_STABLE[:-1]
"""The largest size pays when an arm is small or a failure is rare. Grades are an even split of passes and fails, where
it suits only a near-total collapse. The next size catches that within about twenty grades, so it would only dilute."""

AGAINST_A_LIMIT = (0.05, 0.1, 0.2, 0.4, 0.8)
"""Fractions of the e-value so far. Each is below 1, so a single key cannot bring the e-value to 0."""
