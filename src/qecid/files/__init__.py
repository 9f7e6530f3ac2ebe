"""Every reader and writer of files, and `load`, which turns any target into a noise model.

docs/formats.md describes the formats for users. The modules are, by topic:

    targets               `load` and `joint`. Start here.
    code_files/           stabilizer codes, in whatever form people write them
    model_files           Stim circuits, detector error models, TOML model files and lists of pairs
    experiment_files      lists of experiments
    memory_experiment     `circuit`, which writes a memory experiment for a code
    rates                 whatever a user gives as rates, which `rate_files` reads and `stored_names` renames
    version_1             the names that rates had in format version 1
    shot_files            the table of shot formats, with `shot_text` and `shot_layout` below it
    reading, tables       opening files, decoding text, and splitting tables
    writing               writing files so that none is lost

All readers follow one rule: each part of a file is used, named in a note, or the cause of an InputError.
"""
