"""Finding the worst law of one design. `column_generation.py` is the way in."""
