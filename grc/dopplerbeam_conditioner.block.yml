id: dopplerbeam_conditioner
label: Conditioner
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part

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
- ${ calibration is None or isinstance(calibration, str) or len(calibration.gains) == link.antennas }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.conditioner(${link}, calibration=${calibration})

documentation: |-
    Removes what radios add: steady tones, DC, IQ imbalance, unequal levels and skew. Channels that are late or mirrored, or have I and Q out of step, are mended. Dead and copied channels, fill values and samples that are not finite become zeros, and clipping is reported.

    Put it ahead of Frame Sync. Every sample and tag keeps its place in the stream.

    Calibration: None, the ID of a Calibration block, or a quoted path. Its skew is then used instead of measured.

file_format: 1
