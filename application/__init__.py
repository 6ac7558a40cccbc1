"""Use cases and their views. Routes, pages and activities all call these."""
