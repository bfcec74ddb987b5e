"""Flowgraphs for tests of whole receivers."""

import numpy as np
import pmt
from gnuradio import blocks, dopplerbeam, gr


def stream_tag(sample, key, value):
    return gr.python_to_tag(
        {"offset": int(sample), "key": pmt.intern(key), "value": pmt.to_pmt(value), "srcid": pmt.PMT_F}
    )


def array_source(samples, tags=(), repeat=False):
    return blocks.vector_source_c(samples.ravel(), repeat, samples.shape[1], list(tags))


def connect_stages(top, link, source, method, start):
    """Wires the stage-by-stage receiver behind `source`, and returns its detector."""
    symbols = dopplerbeam.cp_removal(link)
    top.connect(source, dopplerbeam.conditioner(link), dopplerbeam.frame_sync(link, start), symbols)
    if method == "tracking":
        detector = dopplerbeam.tracking_detector(link)
        top.connect(symbols, detector)
        return detector
    estimator = dopplerbeam.cfo_cobp_estimator(link, method)
    bank, compensation = dopplerbeam.beamformer_bank(link), dopplerbeam.branch_compensation(link)
    detector = dopplerbeam.mrc_detector(link)
    top.connect(symbols, bank, compensation, detector)
    top.connect(symbols, estimator, (bank, 1))
    top.connect(estimator, (compensation, 1))
    return detector


def connect_receiver(top, link, source, method, start):
    receiver = dopplerbeam.receiver(link, method, start)
    top.connect(source, receiver)
    return receiver


def run_chain(connect, link, source, method, start=None, most_items=10_000_000):
    """Returns the (frames, data cells) that come out, and their tags as (frame, key, value)."""
    top, sink = gr.top_block(), blocks.vector_sink_c(link.data_cells)
    top.connect(connect(top, link, source, method, start), sink)
    dopplerbeam.run(top, timeout=120, max_noutput_items=most_items)
    tags = [(tag.offset, str(tag.key), pmt.to_python(tag.value)) for tag in sink.tags()]
    return np.array(sink.data(), np.complex64).reshape(-1, link.data_cells), tags


def evm_db(cells, sent):
    return 10 * np.log10(np.mean(abs(cells - sent) ** 2) / np.mean(abs(sent) ** 2))
