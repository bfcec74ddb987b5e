id: dopplerbeam_tracking_detector
label: Tracking Detector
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
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: part
-   id: outputs
    label: Outputs
    dtype: enum
    default: '1'
    options: ['1', '2', '3', '4']
    option_labels: [Cells, + variances, + power by angle, + channel]
    hide: part

inputs:
-   label: symbols
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'symbols') }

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
    hide: ${ int(outputs) < 2 }
-   label: angles
    domain: stream
    dtype: float
    vlen: 181
    optional: true
    hide: ${ int(outputs) < 3 }
-   label: channel
    domain: stream
    dtype: complex
    vlen: ${ link.symbols * link.subcarriers * link.antennas }
    optional: true
    hide: ${ int(outputs) < 4 }
-   id: estimates
    domain: message
    optional: true

asserts:
- ${ link.antennas > 0 }
- ${ 1 <= threads <= 64 }
- ${ calibration is None or isinstance(calibration, str) or len(calibration.gains) == link.antennas }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.tracking_detector(${link}, calibration=${calibration}, threads=${threads},
            extras=${ ('angle_power', 'channel')[:max(0, int(outputs) - 2)] })
    callbacks:
    - set_calibration(${calibration})

documentation: |-
    The tracking receiver, which follows CP Removal. It estimates noise, doppler, offset and calibration itself, and follows the channel through each frame. It holds the first frames while it settles, then decodes them too.

    Outputs, an item for each frame: the data cells, unbiased and not sliced; each cell's error variance; the power by angle, from 0 to 180 degrees; and the channel, as (symbols, subcarriers, antennas). The estimates port publishes a dictionary for each frame, with doppler, offset, speed, SNR and EVM.

    Calibration: None, the ID of a Calibration block, or a quoted path.

file_format: 1
