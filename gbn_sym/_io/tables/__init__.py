"""Tables with one observation in each row, in files and DataFrames.

Start at `table_file.TableFile`. `headers` and `footers` find the rows above and below the data that are not
observations. The paper has no such part.
"""
