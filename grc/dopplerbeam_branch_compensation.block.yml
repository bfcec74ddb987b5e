id: dopplerbeam_branch_compensation
label: Branch Compensation
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part

inputs:
-   label: beams
    domain: stream
    dtype: complex
    vlen: ${ (link.symbols * link.subcarriers * ((link.antennas + 15) // 16 * 16) + link.antennas + 530) // 512 * 512 }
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
    make: dopplerbeam.branch_compensation(${link})

documentation: |-
    Removes from each beam its own frequency: doppler times the cosine of its direction, plus the carrier offset.

    Inputs: beams from the Beamformer Bank, and the estimate from the CFO/COBP Estimator. The output feeds the MRC Detector.

file_format: 1
