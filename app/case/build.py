"""Build a Case from a command line or from keywords. Nothing here needs MPI."""

from __future__ import annotations

import os
from collections.abc import Sequence
from typing import Any

from app.case.case import Case
from app.settings.declarations import OPTIONS
from app.settings.given import as_text, settings_from_keywords
from app.settings.option import Setting
from app.settings.sources import gather
from app.settings.syntax import settings_from_arguments


def case_from_arguments(arguments: Sequence[str]) -> Case:
    """The case for a command line."""
    output = Setting("output", os.path.abspath(str(OPTIONS["output"].default)))
    return Case.from_settings({"output": output} | gather(settings_from_arguments(arguments)))


def build_case(*arguments: str | Sequence[str], **options: Any) -> Case:
    """The case for a script. Keywords are options' names, and win over ``arguments``.

    A field may be a Python function, and ``mesh`` a Mesh or an image's array. With no ``output``
    nothing is written.
    """
    if len(arguments) == 1 and isinstance(arguments[0], list | tuple):  # as in sys.argv[1:]
        arguments = tuple(arguments[0])
    words = [str(as_text(argument)) for argument in arguments]
    given = [*settings_from_arguments(words), *settings_from_keywords(options)]
    return Case.from_settings(gather(given))
