id: dopplerbeam_mrc_detector
label: MRC Detector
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

outputs:
-   label: cells
    domain: stream
    dtype: complex
    vlen: ${ link.data_cells }
    optional: true
-   label: variances
    domain: stream
    dtype: float
    vlen: ${ link.data_cells }
    optional: true
-   id: estimates
    domain: message
    optional: true

asserts:
- ${ link.antennas > 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.mrc_detector(${link})

documentation: |-
    Estimates each beam's channel from the pilot by least squares, and joins the beams by maximum-ratio combining. Known cells after the pilot correct each symbol's common phase. It follows Branch Compensation.

    Outputs, an item for each frame: the data cells, unbiased and not sliced, and each cell's error variance. The estimates port publishes a dictionary for each frame, with doppler, offset, speed, SNR and EVM.

file_format: 1
