import os
import platform

from bench.concurrency import in_background, run_to_end

ASKS = platform.system() == "Linux" and platform.machine() in ("x86_64", "aarch64")


def test_only_the_control_thread_asks_for_prompt_wake_ups():
    def has_asked():
        return ASKS and bool(os.sched_getscheduler(0) & os.SCHED_RESET_ON_FORK)

    async def control():
        return has_asked(), in_background(has_asked, "log").result(5)

    assert run_to_end(control()) == (ASKS and not os.nice(0), False)
    assert run_to_end(control(), virtual=True) == (False, False)
    assert not has_asked()
