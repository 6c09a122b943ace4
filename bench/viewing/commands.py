"""Passing a remote command on to the run."""

from bench.feed import Controls
from bench.viewing.status import Command


def obey(command: Command, controls: Controls, *, sender: str) -> None:
    """Set the request, and leave word in the session's events of where it came from."""
    controls.notices.append(("remote", f"{command.capitalize()} asked for from {sender}"))
    if command == "stop":
        controls.stop.set()
    elif command == "pause":
        controls.pause.set()
    else:
        controls.pause.clear()
