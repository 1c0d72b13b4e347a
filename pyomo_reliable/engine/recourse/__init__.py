"""The cost of one scenario: a file for each structure, behind `base.Recourse`. None knows a law."""
