id: dopplerbeam_error_rate_probe
label: Error Rate Probe
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: window
    label: Window (frames)
    dtype: int
    default: '200'

inputs:
-   label: cells
    domain: stream
    dtype: complex
    vlen: ${ link.data_cells }
-   label: sent
    domain: stream
    dtype: complex
    vlen: ${ link.data_cells }
    optional: true

outputs:
-   label: ser
    domain: stream
    dtype: float
    optional: true
-   label: evm_db
    domain: stream
    dtype: float
    optional: true

asserts:
- ${ link.data_cells > 0 }
- ${ 1 <= window <= 1000000 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.error_rate_probe(${link}, window=${window})

documentation: |-
    Counts a detector's errors against the cells that were sent, such as the Channel Emulator's second output. It finds its place again when frames go missing.

    The outputs give a float for each frame: the symbol error rate and the EVM in dB, as means over the window. With nothing on the sent input, the error rate is NaN and the EVM is against the nearest constellation points.

    summary() returns the totals, and reset() starts them afresh.

file_format: 1
