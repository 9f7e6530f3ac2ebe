"""Reads a stabilizer code from a file, in whatever form people write one."""
