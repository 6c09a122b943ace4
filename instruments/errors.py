"""The two ways in which work with an instrument fails."""


class ConfigError(ValueError):
    """A setting or dialect is wrong. The message gives the place, the cause and the mend."""


class InstrumentError(RuntimeError):
    """An instrument or its link failed. The message names it, the cause and the mend."""
