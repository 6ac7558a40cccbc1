"""Names, numbers, times and errors that the rest of the domain uses."""
