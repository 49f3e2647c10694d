"""Tests and resampling."""
