"""From a command line, through Hydra, to the library's objects."""
