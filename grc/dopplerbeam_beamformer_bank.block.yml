id: dopplerbeam_beamformer_bank
label: Beamformer Bank
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'symbols') }
-   label: correction
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'estimates') }

outputs:
-   label: beams
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'beams') }

asserts:
- ${ link.antennas > 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.beamformer_bank(${link})

documentation: |-
    Weighs the antennas and forms one beam for each, so that every beam holds nearly a single doppler shift.

    Inputs: symbols from CP Removal, and the correction from the CFO/COBP Estimator or a Pack block. It gives the weights, and says whether the beams lie on the FFT grid or at evenly spaced angles. The output feeds Branch Compensation.

file_format: 1
