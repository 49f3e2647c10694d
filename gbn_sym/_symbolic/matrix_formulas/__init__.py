"""Formulas in matrix symbols of symbolic size: their algebra, their gradients and their values."""
