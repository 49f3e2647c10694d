"""Reading and writing models and data. The paper has no such part.

Each package imports only those listed before it:

- `cells` splits a file into rows of text and converts cells to numbers.
- `summaries` reads covariance and correlation tables as papers print them.
- `tables` reads rows of observations from files, and checks DataFrames.
- `time` puts the rows of a time series or a panel in order.
- `models` reads and writes model formats, and needs none of the others.

Start at `models.detection.parse` or `tables.table_file.TableFile`. docs/files.md describes the formats for users.
"""
