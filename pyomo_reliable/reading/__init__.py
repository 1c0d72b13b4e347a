"""From an author's Pyomo model to arrays, and back. `model.read` is the way in."""
