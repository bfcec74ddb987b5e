import h5py
import numpy as np
from helpers_captures import assert_reads, assert_refused, pairs, signal

X = signal(1000, 2)


def write(folder, channel, second, runs=((0, 0),)):
    """A second at 500 S/s, in the format's own layout."""
    path = folder / f"ch{channel}" / "2024-01-01T00-00-00" / f"rf@{1_704_067_200 + second}.000.h5"
    path.parent.mkdir(parents=True, exist_ok=True)
    h5py.File(path.parents[1] / "drf_properties.h5", "w").close()
    with h5py.File(path, "w") as file:
        part = X[500 * second : 500 * second + 500, channel]
        file["rf_data"] = pairs(part, "<i2").view([("r", "<i2"), ("i", "<i2")])
        file["rf_data_index"] = np.add(runs, [500 * (1_704_067_200 + second), 0]).astype(np.uint64)
    return path


def test_only_a_single_file_for_each_channel_is_read(tmp_path):
    files = [[write(tmp_path, channel, second) for second in (0, 1)] for channel in (0, 1)]
    assert_reads([files[0][1], files[1][1]], X[500:])
    assert_refused(files[0], "follow each other in time. Digital RF")
    for whole in (tmp_path, tmp_path / "ch0", files[0][0].parent, tmp_path / "ch0/drf_properties.h5"):
        assert_refused(whole, "whole Digital RF recording")
    assert_refused(write(tmp_path, 0, 0, [(0, 0), (300, 200)]), "Digital RF file with gaps")
