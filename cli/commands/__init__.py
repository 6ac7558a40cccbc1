"""`cli.main` finds these modules by itself, and loads them all, so each imports anything slow where it is used."""
