"""The built-in domains, one a file."""
