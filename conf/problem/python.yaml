# file.py:name of a function of (domain, alpha) that returns a Problem.
_target_: ???
