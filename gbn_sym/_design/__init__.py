"""Choosing sensors and factors."""
