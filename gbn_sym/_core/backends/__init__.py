"""The array protocol and its implementations."""
