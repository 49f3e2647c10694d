"""Rows, moments and experiments."""
