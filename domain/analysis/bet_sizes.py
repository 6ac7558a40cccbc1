"""The sizes of the judge's bets. Evidence is the average over them, since the size of the harm is not known."""

AGAINST_STABLE = (0.2, 0.4, 0.8, 1.6, 3.2)
"""Each is twice the last, so that its exponentials are the squares of the last one's."""

AGAINST_A_LIMIT = (0.05, 0.1, 0.2, 0.4, 0.8)
"""Shares of the wealth so far. Each is below 1, so no key can take all of it."""
