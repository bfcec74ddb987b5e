id: dopplerbeam_unpack
label: Unpack
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: kind
    label: Kind
    dtype: enum
    default: symbols
    options: [frames, symbols, beams, estimates]
    option_labels: [Frames, Symbols, Beams, Estimates]

inputs:
-   label: items
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, kind) }

outputs:
-   label: plain
    domain: stream
    dtype: ${ 'float' if kind == 'estimates' else 'complex' }
    vlen: ${ 1 if kind == 'estimates' else link.antennas }
    optional: true
-   label: offset
    domain: stream
    dtype: float
    hide: ${ kind != 'estimates' }
    optional: true
-   label: weights
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }
    hide: ${ kind != 'estimates' }
    optional: true

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.unpack(${link}, '${kind}')

documentation: |-
    Turns what passes between the stages into streams that stock sinks, File Sinks and Embedded Python blocks understand. Pack turns them back.

    Frames, Symbols, Beams: the plain output is a complex vector of the antennas, or of the beams, for each time sample. Symbols and beams have no prefixes. A frame's first sample has the frame's tags, and frame_sample, frame_time if it is known, and frame_offset, the frequency that Frame Sync has removed, in subcarrier spacings.

    On the FFT grid, beam q looks where the cosine of the angle is numpy.fft.fftfreq(antennas)[q] / spacing. dopplerbeam.Stages(link, bank=...).cosines has them for either bank.

    Estimates, from the estimator's correction output: an item for each frame. The plain output is the doppler, and the next the whole offset, both in subcarrier spacings. The weights multiply the antennas.

file_format: 1
