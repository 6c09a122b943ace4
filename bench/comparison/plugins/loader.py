"""Finds the user's class, in the class's own process."""

import base64
import importlib.util
import pickle
import sys
from collections.abc import Mapping, Sequence
from importlib.metadata import entry_points
from pathlib import Path
from typing import Any

ENTRY_POINT_GROUP = "cellbench.estimators"


def load_class(asked: Mapping[str, Any], methods: Sequence[str]) -> tuple[type, dict[str, Any]]:
    """The class that a start message names, and the keywords that were pickled with it."""
    source, objects = asked["source"], {}
    if asked["pickled"]:
        # Last, as for a file: the user's modules are found, and shadow nothing.
        sys.path += [folder for folder in asked["path"] if folder not in sys.path]
        found, objects = pickle.loads(base64.b64decode(asked["pickled"]))
    elif source.lower().endswith(".py"):
        found = _class_in_file(Path(source), asked["class_name"])
    else:
        found = entry_points(group=ENTRY_POINT_GROUP)[source].load()
    for method in methods:
        if not callable(getattr(found, method, None)):
            raise TypeError(f"{found.__name__} has no method {method}")
    return found, objects


def _class_in_file(path: Path, class_name: str | None) -> type:
    # A private name, and its folder last on the path: the user's estimators.py shadows nothing.
    name = "_cellbench_own_estimator"
    sys.path.append(str(path.parent))
    spec = importlib.util.spec_from_file_location(name, path)
    if spec is None or spec.loader is None:
        raise ImportError("the file's name must end in .py")
    module = sys.modules[name] = importlib.util.module_from_spec(spec)
    spec.loader.exec_module(module)
    classes = {key: value for key, value in vars(module).items() if isinstance(value, type)}
    if class_name is not None:
        if class_name not in classes:
            raise LookupError(f"it has no class {class_name}")
        return classes[class_name]
    own = {
        key: value
        for key, value in classes.items()
        if value.__module__ == name and hasattr(value, "step")
    }
    if not own:
        raise LookupError("it defines no class with a method step")
    if len(own) > 1:
        raise LookupError(f"it defines {' and '.join(own)}; name one, as {path.name}:{min(own)}")
    return own.popitem()[1]
