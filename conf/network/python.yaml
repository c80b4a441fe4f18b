# file.py:name of a torch module's class, or of a function that returns a module. It may take d.
_target_: ???
