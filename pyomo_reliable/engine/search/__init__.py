"""Finding the best design, knowing only a risk. `algorithm.py` is the way in."""
