"""`bench.read`: any recording, for scripts."""

from bench.config.recording_sources import ReadSource, RecordingSource, load_recording
from logs import Recording


def read(recording: RecordingSource, *, read: ReadSource = None) -> Recording:
    """Read and check a recording, into SI units with positive current charging.

    `.frame()` gives the samples as a pandas frame, and `.warnings` what was assumed or repaired.
    """
    return load_recording(recording, read)
