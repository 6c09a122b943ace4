"""Decides whether a run may have one output of an instrument, or must have all of it."""

import contextlib
import functools
from collections.abc import Iterable, Iterator
from pathlib import Path

from bench.config.bench_file import Wiring
from bench.errors import SafetyError
from bench.safety.locks import held_locks, is_locked, locked, locked_file, path_of
from bench.safety.sharing.turns import FileTurn
from instruments import InstrumentError, PowerUnit
from instruments.links.shared import SharedLink
from instruments.power.unit import Trace

_WAIT_S = 0.3  # Another process may take a lock for a moment, to see whether it is free.
_PROBE_S = 0.5


class SharedUnit(PowerUnit):
    """One output of an instrument on a network, which takes turns with any other runs."""

    def __init__(self, wiring: Wiring, trace: Trace | None = None) -> None:
        self.wiring, resource = wiring, wiring.config.resource
        error_query = wiring.dialect.for_role(wiring.role).next_error
        link = functools.partial(SharedLink, functools.partial(FileTurn, resource), error_query)
        super().__init__(wiring.role, wiring.config, wiring.dialect, trace=trace, link=link)

    async def identify(self, *, any_language: bool = False) -> str:
        try:
            return await super().identify(any_language=any_language)
        except InstrumentError as error:
            if not _has_other_runs(self.wiring):
                raise
            hint = "Other runs use its other outputs, and it may take no further connection."
            raise InstrumentError(f"{error} {hint}") from error

    async def release(self) -> None:
        """The watchdog and the front panel are those of all outputs, so the last run has them."""
        if not _has_other_runs(self.wiring):
            await super().release()


def unit_of(wiring: Wiring, trace: Trace | None = None) -> PowerUnit:
    if wiring.output is not None and _is_on_a_network(wiring):
        return SharedUnit(wiring, trace)
    return PowerUnit(wiring.role, wiring.config, wiring.dialect, trace=trace)


@contextlib.contextmanager
def claimed(wirings: Iterable[Wiring], *, alone: str = "") -> Iterator[None]:
    """Call with the outputs locked. `alone` is a reason to keep each instrument to this run."""
    with contextlib.ExitStack() as claims:
        for wiring in wirings:
            resource, why_whole = wiring.config.resource, alone or _why_not_shared(wiring)
            if wiring.output is not None:
                claims.enter_context(locked_file(_place_of(wiring), resource, _WAIT_S))
                _refuse_if_kept_whole(wiring, why_whole)
            if why_whole and wiring.output is not None:
                claims.enter_context(locked([resource], wait_s=_WAIT_S))
            if why_whole and _has_other_runs(wiring):
                raise _not_shared(resource, why_whole)
        yield


async def keep_if_single_client(unit: PowerUnit, claims: contextlib.AsyncExitStack) -> None:
    """Try a second connection now: later, another run's could cut this one's with a cell on it."""
    if not isinstance(unit, SharedUnit) or _why_not_shared(wiring := unit.wiring):
        return
    if _has_other_runs(wiring) or is_locked([wiring.config.resource]):
        return
    timeout_s = min(wiring.config.timeout_s, _PROBE_S + wiring.dialect.link.pause_s)
    config = wiring.config.model_copy(update={"timeout_s": timeout_s})
    second = SharedUnit(wiring.model_copy(update={"config": config}))
    try:
        await second.ping()
        await unit.ping()
    except InstrumentError:
        claims.enter_context(locked([config.resource], wait_s=_WAIT_S))
        if _has_other_runs(wiring):
            raise _not_shared(config.resource, "it takes only one connection") from None
    finally:
        await second.close()


def is_kept_by_another_output(wiring: Wiring) -> bool:
    """Whether a run has the whole instrument, for an output other than this one."""
    is_whole = wiring.output is not None and is_locked([wiring.config.resource])
    return is_whole and _has_other_runs(wiring) and not held_locks([_place_of(wiring)])


def _is_on_a_network(wiring: Wiring) -> bool:
    return wiring.config.resource.upper().startswith("TCPIP") and not wiring.config.prologix


def _why_not_shared(wiring: Wiring) -> str:
    """Empty if this bench file allows it."""
    if wiring.output is None:
        return f'driver "{wiring.config.driver}" cannot address a single output'
    if not _is_on_a_network(wiring):
        return "only one program at a time can use a serial, USB or GPIB port. Connect it by LAN"
    if wiring.dialect.link.acknowledgement:
        return "it is on a serial bus, whose replies can reach the wrong program"
    if wiring.config.channel is None:
        return f"[{wiring.role}] names no channel, and so stands for all of it. Add channel"
    return ""


def _refuse_if_kept_whole(wiring: Wiring, own_reason: str) -> None:
    if held_locks([path_of(wiring.config.resource, ".lock")], _WAIT_S):
        theirs = (
            "that run keeps all of it, since its bench file names no channel, or the instrument "
            "takes only one connection, or it is being commissioned"
        )
        raise _not_shared(wiring.config.resource, own_reason or theirs)


def _not_shared(resource: str, why: str) -> SafetyError:
    return SafetyError(
        f"{resource} is in use by another cellbench run, and cannot be shared: {why}.\n"
        "Wait for that run to end, or stop it with cellbench off."
    )


def _place_of(wiring: Wiring) -> Path:
    return path_of(wiring.config.resource, f".output-{wiring.output}")


def _has_other_runs(wiring: Wiring) -> bool:
    own = _place_of(wiring)
    return bool(held_locks(x for x in own.parent.glob(f"{own.stem}.output-*") if x != own))
