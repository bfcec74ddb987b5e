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
    vlen: ${ dopplerbeam.item_length(link, 'beams') }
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
    make: dopplerbeam.branch_compensation(${link})

documentation: |-
    Removes from each beam its own frequency: doppler times the cosine of its direction, plus the carrier offset.

    Inputs: beams from the Beamformer Bank, and the correction from the CFO/COBP Estimator or a Pack block. The output feeds the MRC Detector.

file_format: 1
