"""Coverage-guided fuzzing of the project's parsers: `python -m tests.fuzz SECONDS [TARGET]...`.

Each module here has `TARGETS`, which maps a name to a function of bytes and a function that gives valid inputs to start
from. A target may raise only the error that its callers expect. The test suite runs the targets on those inputs and on
every past finding, without atheris.
"""

import importlib
import pkgutil
from pathlib import Path

FINDINGS = Path(__file__).with_name("findings")


def targets():
    names = (each.name for each in pkgutil.iter_modules(__path__) if not each.name.startswith(("_", "test_")))
    return {key: it for name in names for key, it in importlib.import_module(f"{__name__}.{name}").TARGETS.items()}
