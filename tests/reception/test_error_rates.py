import numpy as np
import pytest
from gnuradio.dopplerbeam import Link
from gnuradio.dopplerbeam.reception.error_rates import ErrorCounter

LINK = Link()
SENT = LINK.format.mapping.random(1000, np.random.default_rng(1))


def counted(cells):
    counter = ErrorCounter(LINK, lambda first, count: SENT[first : first + count])
    for piece in np.array_split(cells, 7):
        counter.update(piece)
    return counter.summary()


def test_rates_in_gaussian_noise_match_theory():
    snr = 10**1.4
    noise = np.random.default_rng(2).normal(scale=(2 * snr) ** -0.5, size=(*SENT.shape, 2)) @ [1, 1j]
    summary = counted((SENT + noise).astype(np.complex64))
    assert summary["ser"] == pytest.approx(LINK.constellation.symbol_error_rate(snr), rel=0.05)
    assert summary["ber"] == pytest.approx(summary["ser"] / 4, rel=0.05)  # Gray: one bit an error
    assert summary["evm_db"] == pytest.approx(-14, abs=0.05)


def test_missing_frames_are_counted_apart():
    summary = counted(np.delete(SENT, [0, 1, 50, *range(100, 700)], axis=0))
    assert (summary["frames"], summary["missed_frames"], summary["symbol_errors"]) == (397, 603, 0)


def test_a_ruined_frame_counts_as_errors():
    cells = SENT.copy()
    cells[10] = -cells[10]
    cells[20] = 0
    summary = counted(cells)
    assert summary["missed_frames"] == 0
    assert 192 + 150 < summary["symbol_errors"] <= 2 * 192


def test_frames_past_the_end_have_no_rate():
    summary = counted(np.concatenate([SENT, SENT[:5]]))
    assert (summary["frames"], summary["frames_beyond_sent"]) == (1000, 5)
