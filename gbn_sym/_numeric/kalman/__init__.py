"""Filtering and smoothing a network stage by stage, with no Python step for each stage."""
