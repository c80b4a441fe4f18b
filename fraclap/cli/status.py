"""The command's exit statuses."""

from enum import IntEnum


class Status(IntEnum):
    DONE = 0
    FAILED = 1
    BAD_INPUT = 2
    NOT_LOGGED = 3
    INTERRUPTED = 130
