"""Libraries that are not installed by default."""

from importlib.util import find_spec

from cli.context import Failure


def need_base(*modules: str) -> None:
    if missing := [name for name in modules if find_spec(name) is None]:
        raise Failure(f"this needs {missing[0]}, which is not installed; in the checkout, run `pip install '.[base]'`")
