"""The Conditioner alone, over a whole stream."""

import numpy as np
from gnuradio.dopplerbeam.dsp.conditioner import Conditioner
from gnuradio.dopplerbeam.support.errors import Notes


def condition(link, samples, piece=None):
    """Its output, summary and warnings."""
    notes, piece = Notes(), piece or len(samples)
    conditioner = Conditioner(link, notes=notes)
    parts = [conditioner.process(samples[at : at + piece]).copy() for at in range(0, len(samples), piece)]
    return np.concatenate([*parts, conditioner.flush()]), conditioner.summary(), notes.warnings
