"""Prepares a unit before its output may go on. Runs on the instrument's worker."""

from instruments.links.connection import Connection
from instruments.links.failures import RejectedError, UnansweredError
from instruments.power.driver import Driver
from instruments.power.protection import TripSetting


def take_over(conn: Connection, driver: Driver) -> None:
    """Take remote control with the output off. *RST is never sent: it turns some outputs on."""
    driver.forget_setpoints()
    driver.send_off(conn, take_control=True)
    for check in driver.commands.checks:
        check.verify(*driver.ask(conn, check.query))
    driver.confirm_off(conn)


def try_optional(conn: Connection, driver: Driver) -> list[str]:
    """Try what some firmware lacks, and leave the error queue empty. Returns what is lacking."""
    lacking, driver.unanswered = [], set()
    for query in driver.commands.optional_queries:
        try:
            answered = driver.ask(conn, query)[1].lstrip("+-")[:1].isdigit()
        except UnansweredError:
            answered = False
        if not answered:
            conn.disconnect()  # A late reply would answer the next query.
            driver.unanswered.add(query)
            lacking += driver.render([query])
    driver.take_errors(conn)  # Discard errors from before this run.
    for command in driver.render(driver.commands.optional_setup):
        try:
            driver.configure(conn, [command])
        except RejectedError:
            lacking.append(command)
    return [f'does not know "{command}", so the run does without it.' for command in lacking]


def set_up(
    conn: Connection, driver: Driver, values: dict[str, float], remote_sense: bool | None
) -> list[str]:
    commands, driver.setup_values = driver.commands, values
    driver.configure(conn, driver.render(commands.setup, **values))
    if remote_sense is None:
        return []
    sense = commands.sense_remote if remote_sense else commands.sense_local
    driver.configure(conn, driver.render(sense), "Remove remote_sense if this model has none.")
    if remote_sense and not sense:
        return ["has no command for remote sensing: select it by wiring or on its front panel."]
    return []


def protect(
    conn: Connection, driver: Driver, setting: TripSetting, *, has_diode: bool
) -> list[str]:
    """Set one protection so that no healthy run trips it. Returns where it falls short."""
    if setting.commands.read in driver.unanswered:
        return [f"has no {setting.name} protection that cellbench can set."]
    if setting.commands.needs_diode and not has_diode:
        driver.configure(conn, driver.render(setting.commands.disable))
        return [
            f"would short the cell when its {setting.name} protection trips, so that is off. "
            "Fit a series diode, and give its diode_drop_v in the bench file."
        ]
    refusal = None
    for level in setting.levels:
        try:
            _set_level(conn, driver, setting, level)
        except RejectedError as error:
            if not setting.may_be_out_of_range(level):
                raise
            refusal = error
        else:
            return setting.gaps(level)
    lack = f"takes no {setting.name} level safely above its own output, so"
    if setting.commands.disable:
        driver.configure(conn, driver.render(setting.commands.disable))
        return [f"{lack} that protection is off: only its rating limits it."]
    if setting.rating is None:
        raise RejectedError(f"{refusal} Give its current_max_a in the bench file.")
    _set_level(conn, driver, setting, setting.rating)
    highest = driver.setpoint_caps[setting.kind] = setting.rating - setting.clearance(
        setting.rating
    )
    return [f"{lack} it is set to {highest:.4g} {setting.unit} at most."]


def let_empty_cell_charge(conn: Connection, driver: Driver, cut_off: TripSetting) -> None:
    """A bidirectional unit's under-voltage trip acts on charge too, so hold it back."""
    [level], commands = cut_off.levels, cut_off.commands
    voltage_v, _ = driver.measure(conn)
    clear_v = cut_off.asked + cut_off.clearance(level) + cut_off.trip_error.at(level)
    if level and not voltage_v > clear_v:
        driver.configure(conn, driver.render(commands.disable or commands.set, level=0.0))
        driver.before_discharge = driver.render(commands.set, level=level)


def _set_level(conn: Connection, driver: Driver, setting: TripSetting, level: float) -> None:
    driver.configure(conn, driver.render(setting.commands.set, level=level))
    # A unit that clamps a level to its rating does so by less than the usual tolerance.
    above_rating = level - (setting.rating or level)
    tolerance = setting.tolerance(level)
    shortfall = min(tolerance, above_rating / 2) if above_rating > 0 else tolerance
    accepted = level - shortfall, level + tolerance
    driver.verify(conn, f"{setting.name} protection", setting.commands, level, accepted)


def arm_watchdog(conn: Connection, driver: Driver, seconds: int) -> list[str]:
    watchdog = driver.commands.watchdog
    if not (watchdog.set and seconds):
        lack = "has its watchdog disabled" if watchdog.default_s else "has no known watchdog"
        return [f"{lack}: it stays on if this computer loses power or the link is cut."]
    fix = "If this model or firmware has no watchdog, set watchdog_s = 0."
    driver.configure(conn, driver.render(watchdog.set, seconds=seconds), fix)
    driver.verify(conn, "watchdog", watchdog, seconds, (seconds - 0.01, seconds + 0.01))
    return [watchdog.caveat] if watchdog.caveat else []


def clear_trips(conn: Connection, driver: Driver) -> None:
    """Clearing restores the state from before the trip, so it follows the zeroed set-points."""
    if driver.commands.clear_trips:
        conn.send(driver.render(driver.commands.clear_trips))
        driver.send_off(conn, take_control=False)
        driver.take_errors(conn)  # A Chroma load reports an error although it obeys.
    driver.confirm_off(conn)
    driver.check_health(conn)
