id: dopplerbeam_cfo_cobp_estimator
label: CFO/COBP Estimator
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: method
    label: Method
    dtype: string
    default: optimal-cobp
    options: [no-cobp, optimal-cobp]
    option_labels: [No-COBP, Optimal-COBP]
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: bank
    label: Beams
    dtype: string
    default: fft
    options: [fft, angles]
    option_labels: [FFT grid, Evenly spaced angles]
    hide: part
-   id: search
    label: Frequency search
    dtype: string
    default: scan
    options: [scan, origin, grid]
    option_labels: [Newton from a coarse scan, 'Newton from (0, 0)', Full grid]
    hide: part

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'symbols') }

outputs:
-   label: correction
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'estimates') }
-   id: estimates
    domain: message
    optional: true

asserts:
- ${ link.antennas > 0 }
- ${ method in ('no-cobp', 'optimal-cobp') }
- ${ bank in ('fft', 'angles') and search in ('scan', 'origin', 'grid') }
- ${ calibration is None or isinstance(calibration, str) or len(calibration.gains) == link.antennas }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.cfo_cobp_estimator(${link}, ${method}, calibration=${calibration},
            bank=${bank}, search=${search})
    callbacks:
    - set_method(${method})
    - set_calibration(${calibration})
    - set_bank(${bank})
    - set_search(${search})

documentation: |-
    Estimates each frame's doppler, carrier offset and antenna weights from that frame alone, as in Ge et al. It follows CP Removal. Connect its correction output to both the Beamformer Bank and Branch Compensation.

    Method: No-COBP takes the array as calibrated. Optimal-COBP also finds a weight for each of the link's subarrays; with one subarray the two are the same.

    Beams: the FFT grid is fastest. Evenly spaced angles lie closer together towards the array's ends. The later stages follow this choice.

    Frequency search: Newton's method from (0, 0) is the paper's, and often misses at high doppler. The full grid is the paper's yardstick, and slow.

    Calibration: None, the ID of a Calibration block, or a quoted path.

    Every field but Link can follow a variable while the flowgraph runs.

    The estimates port is for display: it publishes a dictionary for each frame, with doppler, offset, their standard deviations, the speed, and each antenna's weight.

file_format: 1
