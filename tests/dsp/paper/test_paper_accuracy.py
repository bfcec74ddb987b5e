import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, Scenario, emulate
from gnuradio.dopplerbeam.dsp.frames import back_to_back, remove_prefixes
from gnuradio.dopplerbeam.dsp.paper import PaperDetector
from helpers_link import receive, send, wifi_grid

# At each SNR, the mean square errors of doppler and of offset, and the symbol error rate: release 0.1.0's
# means over five seeds of 400 frames. One run scatters by about 9 %. An independent prototype did worse.
REFERENCE = {
    ("no-cobp", 1): [
        [9.1e-5, 2.9e-5, 1.1e-5, 4.4e-6],
        [4.6e-5, 1.4e-5, 5.3e-6, 1.6e-6],
        [0.041, 1.2e-3, 7.8e-6, 0],
    ],
    ("no-cobp", 4): [
        [1.5e-4, 7.5e-5, 5.3e-5, 4.4e-5],
        [6.6e-5, 3.1e-5, 2.1e-5, 1.6e-5],
        [0.078, 0.011, 2.6e-3, 1.3e-3],
    ],
    ("optimal-cobp", 4): [
        [9.9e-5, 3.2e-5, 1.2e-5, 3.3e-6],
        [5.2e-5, 1.8e-5, 7e-6, 2.3e-6],
        [0.045, 1.5e-3, 5.2e-6, 0],
    ],
}
SNRS_DB = (0, 5, 10, 20)


def measure(link, method, frames, snr_db, doppler=0.4, **options):
    emulation = emulate(link, Scenario.paper(snr_db=snr_db, doppler=doppler, seed=3), frames)
    symbols = remove_prefixes(back_to_back(link, emulation.samples))
    found, labels = PaperDetector(link, method, **options).process(symbols), link.constellation.labels
    squares = [
        np.mean((found.estimates[key] - getattr(emulation, key)) ** 2) for key in ("doppler", "offset")
    ]
    return np.array([*squares, np.mean(labels(found.cells) != labels(emulation.sent))])


@pytest.mark.parametrize("method, subarrays", REFERENCE)
@pytest.mark.parametrize("snr_db", SNRS_DB)
def test_it_matches_or_beats_the_reference(method, subarrays, snr_db):
    expected = np.array(REFERENCE[method, subarrays])[:, SNRS_DB.index(snr_db)]
    assert (measure(Link(subarrays=subarrays), method, 400, snr_db) < 1.25 * expected + [0, 0, 3e-5]).all()


@pytest.mark.parametrize(
    "link, doppler, options",
    [
        (Link(), -0.4, {}),
        (Link(), 0.4, {"search": "grid"}),
        (Link(), 0.05, {"search": "origin"}),
        (Link(), 0.4, {"bank": "angles"}),
        (Link(antennas=100, subarrays=5, spacing=0.3), 0.3, {}),
        (Link(antennas=256, subarrays=8), 0.8, {}),
    ],
    ids=["reversed", "grid", "origin", "angles", "100 antennas", "256 antennas"],
)
def test_every_bank_search_and_size(link, doppler, options):
    assert (measure(link, "optimal-cobp", 12, 20, doppler, **options) < [1e-4, 1e-4, 3e-3]).all()


@pytest.mark.parametrize("antennas", [1, 2, 3, 7])
@pytest.mark.parametrize("method", ["no-cobp", "optimal-cobp"])
def test_known_tones_carry_a_long_frame_on_a_small_array_at_rest(antennas, method):
    link = Link(antennas=antennas, grid=wifi_grid(40), modulation="qpsk")
    outcome = receive(send(link, 8, doppler=0, snr_db=25, phase_noise_hz=10, rice_db=6), method)
    assert len(outcome.found) == 8 and outcome.wrong().mean() < 5e-3
