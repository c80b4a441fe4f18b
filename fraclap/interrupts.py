"""Imports that Ctrl-C cannot leave half done."""

import signal
import threading
from importlib import import_module
from types import ModuleType


def import_whole(name: str) -> ModuleType:
    """Imports a module, and only then passes on a Ctrl-C that came meanwhile.

    Torch, numba and Lightning register things as they load, so a second attempt after a broken one fails.
    """
    handler = signal.getsignal(signal.SIGINT)
    if not callable(handler) or threading.current_thread() is not threading.main_thread():
        return import_module(name)
    heard: list[int] = []
    signal.signal(signal.SIGINT, lambda number, frame: heard.append(number))
    try:
        return import_module(name)
    finally:
        signal.signal(signal.SIGINT, handler)
        if heard:
            signal.raise_signal(signal.SIGINT)
