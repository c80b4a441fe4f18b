"""The formats and the names of stored files."""
