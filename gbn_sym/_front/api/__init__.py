"""The public functions. They join the layers, and import each only when a call needs it."""
