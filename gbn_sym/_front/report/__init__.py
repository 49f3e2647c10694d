"""Showing results: analyses, figures and reports."""
