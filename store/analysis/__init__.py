"""What canary and experiment analyses read and record."""
