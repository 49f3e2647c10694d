"""lavaan model syntax: reading it, completing it with a function's defaults, and building its networks."""
