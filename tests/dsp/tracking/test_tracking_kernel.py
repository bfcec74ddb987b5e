from dataclasses import replace

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.dsp.frames import Priors, back_to_back, remove_prefixes
from gnuradio.dopplerbeam.dsp.tracking import reference, schedule
from gnuradio.dopplerbeam.dsp.tracking.delays import fitted_taps, full_taps
from gnuradio.dopplerbeam.dsp.tracking.geometry import Geometry
from gnuradio.dopplerbeam.dsp.tracking.kernel import Kernel, Threads
from gnuradio.dopplerbeam.dsp.tracking.model import Model
from gnuradio.dopplerbeam.dsp.tracking.schedule import Schedule, schedule_for
from gnuradio.dopplerbeam.dsp.tracking.shapes import Shapes
from helpers_frames import CIRCLE, FORMATS, GAPPED, PANEL
from helpers_link import decibels, send, wifi_grid

# Each with its doppler and SNR. Together they take every schedule, transform and odd edge.
CASES = {
    "paper": (Link(), 0.4, 10),
    "clear": (Link(symbols=7), 0.4, 20),
    "fast": (Link(antennas=33), -1.0, 25),
    "cleaned": (Link(antennas=32), 0.4, 20),
    "cleaned twice in blocks": (Link(antennas=24, subcarriers=40, symbols=11, modulation="qpsk"), -0.4, 25),
    "cleaned unfolded": (Link(positions_m=[[0.015 * (r + r // 9 / 3), 0] for r in range(20)]), 0.08, 20),
    "small": (Link(antennas=4), 0.4, 30),
    "at rest": (Link(antennas=4), 0.0, 20),
    "slow": (Link(antennas=4), 0.01, 20),
    "slow and long": (Link(antennas=7, symbols=13), 0.01, 15),
    "three": (Link(antennas=3, subcarriers=320, cyclic_prefix=24, taps=20, symbols=3), 0.1, 25),
    "odd": (Link(antennas=5, subcarriers=60, taps=5, modulation="qpsk"), 0.2, 20),
    "prime": (Link(antennas=17, subcarriers=67, symbols=3, modulation="bpsk"), 0.3, 15),
    "wide": (Link(antennas=32, subcarriers=192, symbols=2), 0.4, 25),
    "large prime": (Link(antennas=16, subcarriers=89, symbols=2, modulation="qpsk"), 0.3, 20),
    "long": (Link(antennas=8, symbols=15, subcarriers=32, cyclic_prefix=4, taps=3), 0.3, 25),
    "one antenna": (Link(antennas=1, grid=wifi_grid(3), modulation="qpsk"), 0.0, 35),
    "circle": (Link(**CIRCLE), 0.2, 25),
    "circle at rest": (Link(**CIRCLE), 0.01, 20),
    "gaps": (Link(**GAPPED), -0.3, 20),
    "large circle": (Link(antennas=19, radius_m=0.04, symbols=2), 0.1, 15),
    "bands": (
        Link(antennas=3, subcarriers=600, cyclic_prefix=150, taps=140, symbols=2, modulation="qpsk"),
        0.05,
        25,
    ),
    "panel": (Link(**PANEL, **FORMATS["combs"]), 0.2, 25),
    **{name: (Link(antennas=8, **keys), 0.15, 28) for name, keys in FORMATS.items()},
}
SHAPED = [name for name, (link, *_) in CASES.items() if link.subcarriers % 64 == 0 and link.antennas <= 12]


def prepare(name, frames=2):
    link, doppler, snr_db = CASES[name]
    emulation = send(link, frames, doppler=doppler, snr_db=snr_db)
    rng = np.random.default_rng(0)
    weights = rng.uniform(0.8, 1.2, link.antennas)
    scales = np.exp(2j * np.pi * rng.random(link.antennas)).astype(np.complex64)
    geometry = Geometry(link.array, link.format, doppler, weights / weights.mean())
    model = Model(
        link.format,
        geometry,
        fitted_taps(full_taps(link.format, link.taps), None, 1e-5),
        10 ** (-snr_db / 10),
    )
    symbols = remove_prefixes(back_to_back(link, emulation.samples / scales))
    return model, (symbols, scales, np.full(frames, 0.05), np.arange(frames) % 2 == 0)


@pytest.mark.parametrize("name", CASES)
def test_the_kernel_matches_the_reference(name, instruction_set):
    assert_alike(*prepare(name))


@pytest.mark.parametrize("name", SHAPED)
def test_the_kernel_on_all_shapes_matches_the_reference(name, instruction_set):
    model, arguments = prepare(name)
    assert_alike(on_shapes(model, negligible=0), arguments)


@pytest.mark.parametrize("name", SHAPED)
def test_the_shapes_that_are_left_out_cost_under_a_twentieth_of_a_decibel(name):
    model, arguments = prepare(name, 60)
    link, doppler, snr_db = CASES[name]
    sent = send(link, 60, doppler=doppler, snr_db=snr_db).sent
    fits = [Kernel(each).track(*arguments) for each in (on_shapes(model), model)]
    few, whole = (np.mean(abs(fit.cells - sent) ** 2 / fits[1].variances) for fit in fits)
    assert decibels(few / whole) < 0.05


def test_a_slow_small_array_has_a_shape_for_each_antenna_and_a_large_one_keeps_its_beams():
    models = (prepare(name)[0] for name in ("slow", "paper"))
    small, large = (Shapes.if_faster(model.geometry, model.taps, model.noise) for model in models)
    assert small.to_beams.shape == (16, 4) and small.steady and large is None


def test_the_kernel_matches_the_reference_where_steady_shapes_leave_the_ici_in(instruction_set):
    model, arguments = prepare("at rest")
    model = on_shapes(model)
    assert schedule_for(model.format, model) == Schedule(0, 0, 1, cancels=False)
    assert_alike(model, arguments)


def test_the_kernel_takes_priors_as_the_reference_does(instruction_set):
    model, (frames, *others) = prepare("small")
    rng, shape = np.random.default_rng(0), (2, frames.format.data_cells)
    variances = rng.choice([0, 0.02, 0.5, 1], shape).astype(np.float32)
    means = send(CASES["small"][0], 2).sent * np.sqrt(1 - variances)
    assert_alike(model, (replace(frames, priors=Priors(means, variances)), *others))


def test_one_kernel_takes_any_format_with_a_batch():
    model, _ = prepare("combs")
    for name in ("header", "midamble", "cycling"):
        assert_alike(model, prepare(name)[1])


def test_a_large_array_with_snr_to_spare_loses_nothing_by_sharing_predictions(monkeypatch):
    model, arguments = prepare("clear", 12)
    assert schedule_for(model.format, model).stride == 3
    shared = Kernel(model).track(*arguments)
    monkeypatch.setattr(schedule, "UNFORESEEN", 0)
    fresh, sent = Kernel(model).track(*arguments), send(CASES["clear"][0], 12, doppler=0.4, snr_db=20).sent
    assert decibels(np.sum(abs(shared.cells - sent) ** 2) / np.sum(abs(fresh.cells - sent) ** 2)) < 0.03


@pytest.mark.parametrize("name", [name for name in CASES if name.startswith("cleaned")])
def test_cleanings_and_shorter_predictions_lose_nothing_against_whole_passes(name, monkeypatch):
    link, doppler, snr_db = CASES[name]
    model, arguments = prepare(name, 20)
    cheap, cleaned = schedule_for(model.format, model), Kernel(model).track(*arguments)
    monkeypatch.setattr(schedule, "STEADY_ARRAY", np.inf)
    assert cheap.cleanings > 0 and cheap.omitted > 0
    assert schedule_for(model.format, model) == Schedule(0, 0, cheap.cleanings + 1)
    whole, sent = Kernel(model).track(*arguments), send(link, 20, doppler=doppler, snr_db=snr_db).sent
    assert decibels(np.sum(abs(cleaned.cells - sent) ** 2) / np.sum(abs(whole.cells - sent) ** 2)) < 0.03


def test_an_even_line_needs_few_ripples_and_too_many_give_way_to_whole_passes():
    uneven, _ = prepare("cleaned")
    format, taps = uneven.format, uneven.taps
    even = Geometry(CASES["cleaned"][0].array, format, 0.4, np.ones(32))
    assert Model(format, even, taps, 0.01).ripples.outputs.shape == (16, 48)
    assert schedule_for(format, Model(format, uneven.geometry, taps, 1e-5)).cleanings == 0


def test_a_frame_of_infinities_does_not_spoil_the_next():
    model, (frames, *others) = prepare("odd")
    spoilt = replace(frames, data=frames.data.copy())
    spoilt.data[0] = np.inf
    first, second = (Kernel(model).track(batch, *others).cells[1] for batch in (frames, spoilt))
    np.testing.assert_array_equal(first, second)


def test_only_mirrored_arrays_are_folded():
    folded = {name: prepare(name)[0].geometry.beams for name in ("small", "odd", "gaps", "circle")}
    assert [beams.mirrored for beams in folded.values()] == [True, True, False, False]
    model, arguments = prepare("gaps")
    model.geometry.folded = True
    with pytest.raises(ValueError, match="only mirrored"):
        Kernel(model).track(*arguments)


def on_shapes(model, **keys):
    shapes = Shapes(model.geometry, model.noise, **keys)
    return Model(model.format, model.geometry, model.taps, model.noise, shapes)


def assert_alike(model, arguments):
    fast = Kernel(model).track(*arguments, with_channels=True)
    plain = reference.track(model, *arguments)
    for fit in (fast, plain):  # Mixtures of beams that no antenna sees are left to rounding.
        fit.channels[..., : len(model.geometry.weights)] = fit.channels @ model.geometry.steering.T
        fit.channels[..., len(model.geometry.weights) :] = 0
    for field in ("cells", "variances", "totals", "antennas", "delays", "channels"):
        ours, theirs = getattr(fast, field), getattr(plain, field)
        assert np.linalg.norm(ours - theirs) <= 5e-3 * np.linalg.norm(theirs), field


@pytest.mark.parametrize("name, shaped", [("small", False), ("small", True), ("slow and long", True)])
def test_threads_do_not_change_a_bit(name, shaped):
    model, arguments = prepare(name, 40)
    model = on_shapes(model) if shaped else model
    alone, shared = (Kernel(model).track(*arguments, threads=Threads(count)) for count in (1, 3))
    for one, other in zip(alone.arrays(), shared.arrays(), strict=True):
        np.testing.assert_array_equal(one, other)


@pytest.mark.parametrize("spoilt", range(4))
def test_shapes_are_checked(spoilt):
    model, arguments = prepare("small")
    frames, arguments = arguments[0], [arguments[0].data, *arguments[1:]]
    data, *others = [np.ascontiguousarray(a[..., :-1]) if i == spoilt else a for i, a in enumerate(arguments)]
    arguments = [replace(frames, data=data), *others]
    with pytest.raises(ValueError, match=["symbols|samples", "scales", "offsets", "measured"][spoilt]):
        Kernel(model).track(*arguments)
