"""Says what to do next: the profile language, its sequencer and the named procedures."""

from profiles.checks import check_profile
from profiles.errors import ProfileError
from profiles.language.parser import parse_profile, waveform_profile
from profiles.limits import Limits
from profiles.presets.catalogue import (
    hybrid_storage_text,
    named_profiles,
    over_temperatures,
    profile_text,
)
from profiles.running.sequencer import Sequencer
from profiles.steps import Demand, Profile
from profiles.waveforms import Waveform

__all__ = [
    "Demand",
    "Limits",
    "Profile",
    "ProfileError",
    "Sequencer",
    "Waveform",
    "check_profile",
    "hybrid_storage_text",
    "named_profiles",
    "over_temperatures",
    "parse_profile",
    "profile_text",
    "waveform_profile",
]
