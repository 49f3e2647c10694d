"""Small tools that know nothing of networks: labelled tables, deadlines, parallel jobs, and text and file output.

Each module stands alone, except that conversion.py serves labelled.py. The paper has no such part.
"""
