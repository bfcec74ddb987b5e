import threading

import numpy as np
import pytest
from gnuradio.dopplerbeam import Link, decode
from gnuradio.dopplerbeam.dsp.paper import PaperDetector
from gnuradio.dopplerbeam.support.sharing import Threads
from helpers_link import send


@pytest.mark.parametrize("method", ["no-cobp", "optimal-cobp"])
@pytest.mark.parametrize("antennas, frames", [(64, 60), (4, 700)])
def test_the_papers_receivers_share_their_frames_and_give_the_same(method, antennas, frames, monkeypatch):
    link, working, process = Link(antennas=antennas, subarrays=4), set(), PaperDetector.process
    samples = send(link, frames, snr_db=20, doppler=0.1).samples
    alone = decode(samples, link, method, threads=1)
    run, met = Threads.run, threading.Event()
    met.set()

    def sharing(self, work, most):
        if len(working) < 2:
            working.clear()
            met.clear()
        run(self, work, most)

    def meeting(self, frames):
        """The first shared part waits for a second, or a helper that starts late would find none left."""
        working.add(self)
        if len(working) > 1:
            met.set()
        met.wait(60)
        return process(self, frames)

    monkeypatch.setattr(Threads, "run", sharing)
    monkeypatch.setattr(PaperDetector, "process", meeting)
    shared = decode(samples, link, method, threads=3)
    assert len(working) > 1
    np.testing.assert_array_equal(shared.symbols, alone.symbols)
    np.testing.assert_array_equal(shared.frames["doppler"], alone.frames["doppler"])
