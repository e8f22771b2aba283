"""Python's warnings are errors while the gallery runs an example."""

import warnings
from contextlib import ExitStack

_running = ExitStack()


def fail_on_warnings(gallery_conf: dict, fname: str | None, when: str) -> None:
    _running.close()
    if when == "before" and fname:
        _running.enter_context(warnings.catch_warnings(action="error"))
