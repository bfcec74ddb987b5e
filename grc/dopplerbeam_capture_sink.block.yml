id: dopplerbeam_capture_sink
label: Capture Sink
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: path
    label: Recording
    dtype: file_save
    default: capture
-   id: description
    label: Description
    dtype: string
    default: ''
    hide: part
-   id: overwrite
    label: If it exists
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Stop, Overwrite]

inputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

asserts:
- ${ link.antennas > 0 }
- ${ len(path) > 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.capture_sink(${link}, ${path}, description=${description}, overwrite=${overwrite})

documentation: |-
    Records the array stream as SigMF: NAME.sigmf-data (cf32_le, channels interleaved) and NAME.sigmf-meta.

    The recording is valid at every moment, so it can be read after a crash.

    The sample rate, carrier and the antennas' spacing or positions come from the link. A radio's rx_rate and rx_freq tags win over it, and its rx_time tags record the start and every overflow.

file_format: 1
