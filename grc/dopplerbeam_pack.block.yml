id: dopplerbeam_pack
label: Pack
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: kind
    label: Kind
    dtype: enum
    default: symbols
    options: [frames, symbols, beams, estimates]
    option_labels: [Frames, Symbols, Beams, Estimates]
-   id: method
    label: Weights, if not given
    dtype: string
    default: optimal-cobp
    options: [no-cobp, optimal-cobp]
    option_labels: [No-COBP, Optimal-COBP]
    hide: ${ 'part' if kind == 'estimates' else 'all' }
-   id: calibration
    label: Calibration
    dtype: raw
    default: None
    hide: ${ 'part' if kind == 'estimates' else 'all' }
-   id: bank
    label: Beams
    dtype: string
    default: fft
    options: [fft, angles]
    option_labels: [FFT grid, Evenly spaced angles]
    hide: ${ 'part' if kind == 'estimates' else 'all' }

inputs:
-   label: items
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, 'symbols' if kind == 'estimates' else kind) }
-   label: plain
    domain: stream
    dtype: ${ 'float' if kind == 'estimates' else 'complex' }
    vlen: ${ 1 if kind == 'estimates' else link.antennas }
-   label: offset
    domain: stream
    dtype: float
    hide: ${ kind != 'estimates' }
-   label: weights
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }
    hide: ${ kind != 'estimates' }
    optional: true

outputs:
-   label: items
    domain: stream
    dtype: complex
    vlen: ${ dopplerbeam.item_length(link, kind) }

asserts:
- ${ method in ('no-cobp', 'optimal-cobp') and bank in ('fft', 'angles') }
- ${ calibration is None or isinstance(calibration, str) or len(calibration.gains) == link.antennas }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        % if kind == 'estimates':
        dopplerbeam.pack(${link}, '${kind}', method=${method}, calibration=${calibration}, bank=${bank})
        % else:
        dopplerbeam.pack(${link}, '${kind}')
        % endif
    callbacks:
    - set_method(${method})
    - set_calibration(${calibration})
    - set_bank(${bank})

documentation: |-
    Turns plain streams, as Unpack makes them, into what passes between the stages.

    Frames, Symbols, Beams: connect the items that went into Unpack to the items input, and your stream to the plain input. The items lend each frame its place, time and tags. Your stream must keep its number of samples; its own tags are dropped.

    Estimates: connect the symbols from CP Removal to the items input. The plain input takes the doppler and the next the whole offset, in subcarrier spacings, an item for each frame. Two Constant Sources will do. Without the weights input, the weights are those that the CFO/COBP Estimator finds at your frequencies. The output goes to the correction inputs.

file_format: 1
