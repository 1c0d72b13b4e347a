"""From an author's Pyomo model to arrays. `model.read` is the way in."""
