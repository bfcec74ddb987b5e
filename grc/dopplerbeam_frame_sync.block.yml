id: dopplerbeam_frame_sync
label: Frame Sync
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: timing
    label: Frames
    dtype: enum
    default: search
    options: [search, fixed]
    option_labels: [Search for them, Back to back from a sample]
-   id: start
    label: First sample
    dtype: int
    default: '0'
    hide: ${ 'none' if timing == 'fixed' else 'all' }

inputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

outputs:
-   label: frames
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'frames') }

asserts:
- ${ link.antennas > 0 }
- ${ timing == 'search' or start >= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.frame_sync(${link}, start=${ start if timing == 'fixed' else None })

documentation: |-
    Cuts the array stream into frames.

    The search uses the frames' known cells and prefixes. It needs no calibration, allows any gaps between frames, and removes an oscillator offset of up to 4 subcarriers.

    First sample: the first sample of the first frame's prefix, when the frames lie back to back.

    Each tag moves to the frame in which it lies, or else to the next one. rx_time, rx_rate and rx_freq are honoured.

file_format: 1
