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
    vlen: ${ (link.symbols * link.subcarriers * link.antennas + 527) // 512 * 512 }
-   label: estimate
    domain: stream
    dtype: complex
    vlen: ${ (link.antennas + 530) // 512 * 512 }

outputs:
-   label: beams
    domain: stream
    dtype: complex
    vlen: ${ (link.symbols * link.subcarriers * ((link.antennas + 15) // 16 * 16) + link.antennas + 530) // 512 * 512 }

asserts:
- ${ link.antennas > 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.beamformer_bank(${link})

documentation: |-
    Weighs the antennas and forms one beam for each, so that every beam holds nearly a single doppler shift.

    Inputs: symbols from CP Removal, and the estimate from the CFO/COBP Estimator. The estimate gives the weights, and says whether the beams lie on the FFT grid or at evenly spaced angles. The output feeds Branch Compensation.

file_format: 1
