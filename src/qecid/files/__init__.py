"""Every reader and writer of files, and `load`, which turns any target into a model."""
