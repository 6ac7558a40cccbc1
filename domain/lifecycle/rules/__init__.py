"""What each command may do in each state. `domain.lifecycle.decide` is the way in."""
