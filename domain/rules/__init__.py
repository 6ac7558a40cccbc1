"""What each command may do in each state. `domain.decide` is the way in."""
