"""What `run`, `demo`, `replay` and `resume` have in common."""

from collections.abc import Callable
from typing import TYPE_CHECKING

from bench.cli.output import INTERRUPTED, STATUS_OF_OUTCOME, Reply
from bench.cli.viewer_flags import ViewerFlags
from bench.errors import InputError

if TYPE_CHECKING:
    from bench.config.benches import Bench
    from bench.feed import Viewer
    from bench.workflows.result import Result


def viewers_for(
    watching: ViewerFlags | None, bench: "Bench | None" = None, external: str | None = None
) -> "list[Viewer]":
    watching, broker = watching or ViewerFlags(), bench.file.mqtt if bench else None
    if external and not (watching.mqtt or broker):
        raise InputError("An external estimator answers through a broker. Add --mqtt URL.")
    return watching.viewers(broker)


def reply_to_run(running: "Callable[[], Result]") -> Reply:
    from bench.terminal.summary import summary
    from bench.workflows.result import Interrupted

    try:
        result = running()
        status = STATUS_OF_OUTCOME[result.outcome]
    except Interrupted as interrupted:
        result = interrupted.result
        status = STATUS_OF_OUTCOME[result.outcome] or INTERRUPTED
    return Reply(result.as_json(), summary(result), status, result.cause, text_has_error=True)
