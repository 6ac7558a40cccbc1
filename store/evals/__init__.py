"""Results of gates and shadow runs."""
