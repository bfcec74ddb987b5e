id: dopplerbeam_array_resampler
label: Array Resampler
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: capture_rate
    label: Input rate (Hz)
    dtype: real
    default: '0'
-   id: capture_carrier
    label: Input centre (Hz)
    dtype: real
    default: '0'

inputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

outputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

asserts:
- ${ link.antennas > 0 }
- ${ capture_rate >= 0 }
- ${ capture_carrier >= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.array_resampler(
            ${link}, capture_rate=${capture_rate} or None, capture_carrier=${capture_carrier} or None)

documentation: |-
    Tunes and resamples the array stream to the link's carrier and sample rate, by any ratio. Put it straight after a radio or capture that has another rate or centre.

    No channel is delayed. The rx_rate, rx_freq and rx_time tags are corrected, and other tags keep their time.

    Input rate, Input centre: 0 takes them from the stream's rx_rate and rx_freq tags. Any other value wins over the tags, with a warning.

file_format: 1
