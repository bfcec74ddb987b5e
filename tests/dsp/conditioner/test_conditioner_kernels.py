import numpy as np
import pytest
from gnuradio.dopplerbeam.dsp.conditioner.corrector import Corrections, Corrector
from gnuradio.dopplerbeam.dsp.conditioner.meter import Meter
from gnuradio.dopplerbeam.support.interpolation import ChannelDelays, filter_channels
from helpers_link import noise

pytestmark = [
    pytest.mark.parametrize("channels", [1, 3, 8, 17, 64]),
    pytest.mark.usefixtures("instruction_set"),
]


@pytest.mark.parametrize("count", [40, 1001])
def test_the_meter_matches_numpy(channels, count):
    samples = (3e4 * (noise(np.random.default_rng(0), count, channels) + 0.2)).view(np.float32)
    samples = samples.clip(-2e4, 2e4).view(np.complex64)
    meter = Meter(np.full(channels, 2e4))
    assert meter.add(samples[:7]) and meter.add(samples[7:])
    reading, sizes = meter.read(), np.maximum(abs(samples.real), abs(samples.imag))
    np.testing.assert_allclose(reading.mean, samples.mean(axis=0, dtype=complex), atol=1)
    np.testing.assert_allclose(reading.power, samples.astype(complex).var(axis=0), rtol=1e-4)
    np.testing.assert_array_equal(reading.peak, sizes.max(axis=0))
    np.testing.assert_allclose(reading.clipped, (sizes == 2e4).mean(axis=0))


@pytest.mark.parametrize(
    ("where", "value", "plain"),
    [
        (slice(0), 0, True),
        (slice(9001, 9017), -1 - 1j, False),
        (slice(-1, None), 1 + 1j, False),
        (slice(9001, 9017), 0.5 + 0.5j, True),
        (slice(9001, 9017), 1 - 1j, True),
        (slice(3, 4), np.inf, False),
    ],
)
def test_the_meter_refuses_what_may_be_a_fill_value_or_is_not_finite(channels, where, value, plain):
    samples, meter = noise(np.random.default_rng(0), 9100, channels), Meter(np.ones(channels))
    samples[where] = value
    assert meter.add_if_plain(samples) == plain
    assert meter.samples == 9100 * plain and meter.read().power.any() == plain


def test_the_corrector_matches_its_formula(channels):
    rng = np.random.default_rng(0)
    samples, dc, image = noise(rng, 37, channels), noise(rng, channels), 0.1 * noise(rng, channels)
    samples[5, 0], samples[36, -1] = np.nan, np.inf
    scales, corrector = rng.uniform(0.5, 2, channels), Corrector(channels)
    corrector.use(Corrections(dc, image, scales, np.zeros(channels)))
    with np.errstate(invalid="ignore"):
        plain = np.where(np.isfinite(samples), scales * (samples - dc - image * (samples - dc).conj()), 0)
    np.testing.assert_allclose(corrector.process(samples, False), plain, atol=1e-5)


@pytest.mark.parametrize("lags, count", [(1, 1), (5, 5), (49, 203)])
def test_the_filter_matches_numpy(channels, lags, count):
    rng = np.random.default_rng(0)
    samples, weights = noise(rng, count, channels), rng.standard_normal((lags, channels), np.float32)
    plain = [np.correlate(x, w, "valid") for x, w in zip(samples.T, weights.T, strict=True)]
    np.testing.assert_allclose(filter_channels(samples, weights), np.transpose(plain), atol=1e-4)


def test_delays_turn_a_tone_as_theory_says(channels):
    delays, line = np.linspace(-2, 1.7, channels), ChannelDelays(channels, 2)
    times = np.arange(300)[:, None] + np.zeros(channels)
    line.set(delays)
    out = np.concatenate([line.process(np.exp(2.5j * times).astype(np.complex64)), line.flush()])
    np.testing.assert_allclose(out[30:-30], np.exp(2.5j * (times - delays))[30:-30], atol=2e-3)
