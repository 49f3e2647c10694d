"""Global identifiability: formulas for the parameters, and the other values that give the same law."""
