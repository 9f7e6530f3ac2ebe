"""Reads a stabilizer code from a file, in whatever form people write one. Start at sources.py.

A file is read in the three steps that docs/formats.md describes:

1. Rows. notation.py finds rows of Pauli letters or numbers in text.
2. Labels. Rows are grouped into blocks, and each block's label gives it a role, such as checks or logical operators.
   statements.py and text_blocks.py do this for text, and records.py for JSON, YAML and archives of arrays. The result
   is a `Document`, which blocks.py defines.
3. Meaning. operators.py turns blocks into binary rows [X|Z], and meaning.py assembles the code from them.

Every row is used in its role, named in a note, or the cause of a refusal. A row that was dropped in silence would give
another code, and so a confident wrong verdict.
"""
