"""Real radio-range recordings with ground truth."""

import pytest

from tests.support.programs import daq, records


@pytest.mark.parametrize("place", ["drones", "walks", "trolley"])
def test_a_real_recording_is_tracked_and_replays(data, place):
    tracks = records("run", data / place / "rig.toml", kind="track")
    assert sum(track["status"] == "ok" for track in tracks) > 300
    daq("replay", "latest", "--verify", "--quiet")
