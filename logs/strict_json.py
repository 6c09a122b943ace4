"""Makes a value fit for `json.dumps`."""

import math
from collections.abc import Mapping
from typing import Any


def strict(value: Any) -> Any:
    """JSON has no numpy types, and no NaN or infinity: those become None."""
    if isinstance(value, Mapping):
        return {str(key): strict(item) for key, item in value.items()}
    if isinstance(value, list | tuple):
        return [strict(item) for item in value]
    if hasattr(value, "tolist"):
        return strict(value.tolist())
    return None if isinstance(value, float) and not math.isfinite(value) else value
