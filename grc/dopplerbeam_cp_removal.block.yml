id: dopplerbeam_cp_removal
label: CP Removal
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part

inputs:
-   label: frames
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'frames') }

outputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'symbols') }

asserts:
- ${ link.antennas > 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.cp_removal(${link})

documentation: |-
    Drops the cyclic prefix of each symbol.

    It follows Frame Sync, and feeds the Tracking Detector, or the CFO/COBP Estimator and the Beamformer Bank.

file_format: 1
