# file.py:name of a function that returns a Domain. It may take d.
_target_: ???
