id: dopplerbeam_receiver
label: Receiver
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
    default: tracking
    options: [tracking, no-cobp, optimal-cobp, conventional, preamble]
    option_labels: [Tracking, No-COBP, Optimal-COBP, 'Conventional (LTE)', 'Preamble only (802.11)']
-   id: timing
    label: Frames
    dtype: enum
    default: search
    options: [search, fixed]
    option_labels: [Search for them, Back to back from a sample]
    hide: part
-   id: start
    label: First sample
    dtype: int
    default: '0'
    hide: ${ 'none' if timing == 'fixed' else 'all' }
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: part
-   id: condition
    label: Conditioner
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['On', 'Off']
    hide: part
-   id: verdict
    label: Verdict at the end
    dtype: bool
    default: 'True'
    options: ['True', 'False']
    option_labels: ['On', 'Off']
    hide: part
-   id: bank
    label: Beams
    dtype: string
    default: fft
    options: [fft, angles]
    option_labels: [FFT grid, Evenly spaced angles]
    hide: ${ 'part' if method.endswith('-cobp') else 'all' }
-   id: search
    label: Frequency search
    dtype: string
    default: scan
    options: [scan, origin, grid]
    option_labels: [Newton from a coarse scan, 'Newton from (0, 0)', Full grid]
    hide: ${ 'part' if method.endswith('-cobp') else 'all' }
-   id: threads
    label: Threads
    dtype: int
    default: '1'
    hide: ${ 'part' if method == 'tracking' or method.endswith('-cobp') else 'all' }
-   id: outputs
    label: Outputs
    dtype: enum
    default: '1'
    options: ['1', '2', '3', '4']
    option_labels: [Cells, + variances, + power by angle, + channel]
    hide: part

inputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

outputs:
-   label: cells
    domain: stream
    dtype: complex
    vlen: ${ 1 if getattr(link, 'standard', None) else link.data_cells }
    optional: true
-   label: variances
    domain: stream
    dtype: float
    vlen: ${ 1 if getattr(link, 'standard', None) else link.data_cells }
    optional: true
    hide: ${ int(outputs) < 2 and method == 'tracking' }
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
-   id: pdus
    domain: message
    optional: true
    hide: ${ link.code == 'none' and not getattr(link, 'standard', None) }
-   id: angle_doppler
    domain: message
    optional: true

asserts:
- ${ link.antennas > 0 }
- ${ method in dopplerbeam.receiver.methods or ':' in method }
- ${ bank in ('fft', 'angles') and search in ('scan', 'origin', 'grid') }
- ${ 1 <= threads <= 64 }
- ${ calibration is None or isinstance(calibration, str) or len(calibration.gains) == link.antennas }
- ${ timing == 'search' or start >= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.receiver(${link}, ${method}, ${ start if timing == 'fixed' else None },
            calibration=${calibration}, condition=${condition}, verdict=${verdict},
        % if method().endswith('-cobp'):
            bank=${bank}, search=${search},
        % endif
            threads=${threads}, extras=${ ('angle_power', 'channel')[:max(0, int(outputs) - 2)] })
    callbacks:
    - set_method(${method})
    - set_calibration(${calibration})
    - set_bank(${bank})
    - set_search(${search})

documentation: |-
    The whole receiver in one block: Conditioner, Frame Sync, CP Removal and a detector. It gives the same results as those blocks, faster. If the link has a code or a standard, the pdus port publishes each message. When the stream ends, warnings say why frames were not found or decoded badly; turn Verdict off for a receiver that is meant to fail, as in a comparison.

    Method: Tracking is the most accurate, and also works on small and uncalibrated arrays. No-COBP and Optimal-COBP are the receivers of Ge et al., for large calibrated and partly calibrated even lines, and frames that begin with a whole pilot symbol. Type module:Name for a receiver of your own, whose file lies beside the flowgraph. Method, Calibration, Beams and Frequency search can follow a variable while the flowgraph runs, and no frame is lost.

    Outputs, an item for each frame: the data cells, unbiased and not sliced; each cell's error variance; the power by angle, from 0 to 180 degrees; and the channel, as (symbols, subcarriers, antennas). The estimates port publishes a dictionary for each frame, with doppler, offset, speed, SNR and EVM. A standard's frames differ in size, so their cells and variances are plain streams, with a tag on each frame's first. The angle_doppler port feeds the QT GUI Angle-Doppler Sink.

    Calibration: None, the ID of a Calibration block, or a quoted path.

file_format: 1
