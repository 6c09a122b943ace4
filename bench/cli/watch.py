"""`cellbench watch`."""

import sys
import time
from contextlib import ExitStack, suppress
from pathlib import Path

from bench.cli.output import Reply


def watch(
    *,
    mqtt: str,
    mqtt_ca_file: Path | None = None,
    web_host: str | None = None,
    web_port: int | None = None,
) -> Reply:
    """Show all the benches on an MQTT broker in the dashboard, until Ctrl-C.

    Parameters
    ----------
    mqtt
        The broker: mqtt://HOST:PORT, or mqtts://HOST:PORT for TLS.
    mqtt_ca_file
        The broker's CA certificate, if the system does not trust it.
    web_host
        Address to serve the dashboard on, in place of 127.0.0.1.
    web_port
        Port to serve it on, in place of the first free one from 8765.
    """
    from bench.config.mqtt import from_flags
    from bench.web.server import Server
    from bench.web.site import Site
    from bench.workflows.watch import Watcher

    site = Site(web_host, web_port)
    watcher = Watcher(from_flags(mqtt, ca_file=mqtt_ca_file))
    with ExitStack() as stack, suppress(KeyboardInterrupt):
        stack.callback(watcher.background.close, 1.0)
        server = Server(watcher.boards, site, broker=watcher.state)
        stack.callback(server.close)
        told = "connecting"
        while True:
            watcher.background.check()
            server.check()
            if watcher.trouble != told:
                told = watcher.trouble
                news = f"Watching {mqtt}. Ctrl-C quits; runs continue. {watcher.warning}".strip()
                failure = f"Cannot watch {mqtt}: {told}. Trying again."
                print(failure if told else news, file=sys.stderr)
            time.sleep(0.2)
    return Reply({"benches": sorted(board.status.bench for board in watcher.boards.values())})
