"""What all readers of tables share: rows of text cells, numbers, and the names of statistics.

Start with `raw_table`. The paper has no such part.
"""
