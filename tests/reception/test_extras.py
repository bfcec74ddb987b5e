"""What `decode` gives on request, and the paper's stages on arrays, against a channel written out here."""

import numpy as np
import pytest
from gnuradio import dopplerbeam

LINK = dopplerbeam.Link(antennas=16, modulation="qpsk")
EXTRAS = ["channel", "angle_power", "angle_doppler", "calibration", "soft_bits"]
DOPPLER, OFFSET, FRAMES = 0.3, -0.1, 26
PATHS = [(60, 0, 3.0), (115, 2, 1.5j), (20, 5, 1.0), (150, 3, -1.0)]  # degrees, delay, gain


def wave(degrees, sample):
    cosine = np.cos(np.radians(degrees))
    turns = LINK.spacing * np.arange(16) * cosine + (DOPPLER * cosine + OFFSET) * sample[..., None] / 64
    return np.exp(2j * np.pi * turns)


@pytest.fixture(scope="module")
def air():
    rng = np.random.default_rng(1)
    sent = LINK.format.mapping.random(FRAMES, rng)
    signal = LINK.format.modulate(sent).ravel()
    sample = np.arange(len(signal))
    heard = sum(gain * np.roll(signal, delay)[:, None] * wave(angle, sample) for angle, delay, gain in PATHS)
    return heard + 0.1 * rng.standard_normal((len(signal), 32)).view(complex), sent


@pytest.mark.parametrize("method", ["tracking", "optimal-cobp"])
def test_extras_show_the_channel_on_their_documented_axes(air, method):
    samples, sent = air
    gains = np.exp(1j * np.arange(16.0) ** 2)
    settings = {"calibration": dopplerbeam.Calibration(gains), "condition": False}
    result = dopplerbeam.decode(samples * gains, LINK, method, 0, extras=EXTRAS, **settings)
    extras = result.extras
    assert [len(array) for array in extras.values()] == [FRAMES] * 5
    assert (result.symbols == dopplerbeam.decode(samples * gains, LINK, method, 0, **settings).symbols).all()

    centres = 80 * np.arange(4 * FRAMES).reshape(FRAMES, 4, 1) + 16 + 31.5
    delays = np.exp(-2j * np.pi * np.fft.fftfreq(64))[:, None]
    channel = gains * sum(gain * delays**delay * wave(angle, centres) for angle, delay, gain in PATHS)
    assert np.linalg.norm(extras["channel"] - channel) < 0.08 * np.linalg.norm(channel)

    assert (
        abs(result.axes["angle_power"]["angle_deg"][extras["angle_power"].argmax(axis=1)] - 60) <= 1
    ).all()
    assert extras["angle_power"].max(axis=1) == pytest.approx(9 / 13.25, abs=0.05)
    cosines, frequencies = result.axes["angle_doppler"].values()
    for angle, _, _ in PATHS[:2]:
        cosine = np.cos(np.radians(angle))
        peaks = extras["angle_doppler"][:, abs(cosines - cosine).argmin()].argmax(axis=1)
        assert frequencies[peaks] == pytest.approx(DOPPLER * cosine, abs=0.03)
    assert abs(extras["calibration"] - gains).max() < 0.1
    labels = LINK.format.mapping.labels(sent)
    assert ((extras["soft_bits"] > 0) == (labels[..., None] >> [1, 0] & 1).reshape(FRAMES, -1)).all()


def test_extras_of_no_frames_keep_their_shapes():
    result = dopplerbeam.decode(np.zeros((10, 16), complex), LINK, extras=EXTRAS)
    shapes = [(0, 4, 64, 16), (0, 181), (0, 97, 81), (0, 16), (0, 384)]
    assert [array.shape for array in result.extras.values()] == shapes


def test_decode_resamples_and_counts_errors(air):
    samples, sent = air
    fast = np.fft.fft(samples, axis=0)
    fast = np.fft.ifft(np.insert(fast, [len(fast) // 2] * len(fast), 0, axis=0), axis=0)
    summary = dopplerbeam.decode(
        fast, LINK, "no-cobp", 0, sent=sent, capture_rate=2 * LINK.sample_rate
    ).summary
    assert summary["errors"]["frames"] >= FRAMES - 1 and summary["errors"]["ser"] < 0.05


@pytest.mark.parametrize(
    "options", [{"extras": ["chanel"]}, {"bank": "angles"}, {"sent": np.ones(3)}, {"threads": 0}]
)
def test_decode_refuses_an_option_that_it_cannot_use(options):
    with pytest.raises(dopplerbeam.InputError, match=next(iter(options))):
        dopplerbeam.decode(np.zeros((10, 16), complex), LINK, **options)


@pytest.mark.parametrize("options", [{}, {"bank": "angles", "search": "grid"}])
def test_the_five_stages_are_the_papers_receiver(air, options):
    stages = dopplerbeam.Stages(LINK, **options)
    symbols = stages.remove_prefixes(air[0])
    found = stages.estimate(symbols)
    beams = stages.beamform(symbols, found.weights)
    cells = stages.combine(stages.compensate(beams, found.doppler, found.offset)).cells
    whole = dopplerbeam.decode(air[0], LINK, "optimal-cobp", 0, condition=False, **options)
    assert (cells == whole.symbols).all()
    assert stages.cosines[(abs(beams) ** 2).sum(axis=(0, 1, 2)).argmax()] == pytest.approx(0.5, abs=0.1)


def test_the_stages_take_true_frequencies_on_any_scale_and_refuse_wrong_shapes(air):
    stages = dopplerbeam.Stages(LINK)
    symbols = stages.remove_prefixes(1e-15 * air[0])
    cells = stages.combine(stages.compensate(stages.beamform(symbols), DOPPLER, OFFSET)).cells
    assert np.mean(abs(cells - air[1]) ** 2) < 0.05
    assert stages.combine(stages.beamform(symbols[:0], stages.estimate(symbols[:0]).weights)).cells.size == 0
    with pytest.raises(dopplerbeam.InputError, match=r"shape \(frames, 4, 64, 16\)"):
        stages.beamform(symbols[0])
