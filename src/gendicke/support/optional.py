"""Importing the packages that only an extra installs."""

import importlib
from typing import Any


def import_extra(module: str, extra: str, feature: str) -> Any:
    """Import `module`, or say which extra brings it for `feature`."""
    try:
        return importlib.import_module(module)
    except ImportError as error:
        raise ImportError(
            f"{feature} needs {module.partition('.')[0]}, which comes with the extra gendicke[{extra}]. "
            f'In a clone of gendicke, run: pip install ".[{extra}]"'
        ) from error
