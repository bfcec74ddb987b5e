id: dopplerbeam_link
label: Link
category: '[Doppler Beam]'
flags: [show_id, python]

parameters:
-   id: source
    label: Described by
    dtype: enum
    default: fields
    options: [fields, file]
    option_labels: [These fields, A link file]
-   id: path
    label: Link file
    dtype: file_open
    hide: ${ 'none' if source == 'file' else 'all' }
-   id: file_antennas
    label: Antennas (0 = as in the file)
    dtype: int
    default: '0'
    hide: ${ 'part' if source == 'file' else 'all' }
-   id: standard
    label: Standard
    dtype: enum
    default: none
    options: [none, lte, 802.11a, 802.11g, 802.11p]
    option_labels: [None (own frames), LTE, 802.11a, 802.11g, 802.11p]
    hide: ${ 'all' if source == 'file' else 'part' if standard == 'none' else 'none' }
-   id: pci
    label: PCI (None = the strongest)
    dtype: raw
    default: None
    hide: ${ 'all' if source == 'file' or standard != 'lte' else 'part' }
-   id: rnti
    label: RNTI
    dtype: raw
    default: '0xFFFF'
    hide: ${ 'all' if source == 'file' or standard != 'lte' else 'none' }
-   id: geometry
    label: Antennas stand
    dtype: enum
    default: line
    options: [line, circle, positions]
    option_labels: [Evenly along the track, Evenly on a circle, At listed positions]
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: antennas
    label: Antennas
    dtype: int
    default: '64'
    hide: ${ 'all' if source == 'file' or geometry == 'positions' else 'none' }
-   id: spacing
    label: Spacing (wavelengths)
    dtype: real
    default: '0.45'
    hide: ${ 'all' if source == 'file' or geometry != 'line' else 'none' }
-   id: radius_m
    label: Radius (m)
    dtype: real
    default: '0.015'
    hide: ${ 'all' if source == 'file' or geometry != 'circle' else 'none' }
-   id: positions_m
    label: Positions (m)
    dtype: raw
    default: '[[0, 0], [0.015, 0], [0.045, 0], [0.03, 0.015]]'
    hide: ${ 'all' if source == 'file' or geometry != 'positions' else 'none' }
-   id: subarrays
    label: Subarrays
    dtype: int
    default: '1'
    hide: ${ 'all' if source == 'file' else 'part' if standard != 'none' and subarrays == 1 else 'none' }
-   id: calibrated
    label: Calibrated
    dtype: bool
    default: 'False'
    hide: ${ 'part' if source != 'file' and standard != 'none' and subarrays == 1 else 'all' }
-   id: modulation
    label: Modulation
    dtype: string
    default: 16qam
    options: [bpsk, qpsk, 16qam, 64qam, 256qam]
    option_labels: [BPSK, QPSK, 16-QAM, 64-QAM, 256-QAM]
    hide: ${ 'all' if source == 'file' or standard != 'none' or modulations else 'none' }
-   id: modulations
    label: Modulation by symbol (optional)
    dtype: string
    hide: ${ 'all' if source == 'file' or standard != 'none' else 'none' if modulations else 'part' }
-   id: code
    label: Code
    dtype: string
    default: none
    options: [none, conv-1/2, conv-2/3, conv-3/4]
    option_labels: [None, Rate 1/2, Rate 2/3, Rate 3/4]
    hide: ${ 'all' if source == 'file' or standard != 'none' else 'part' }
-   id: grid
    label: Grid file (optional)
    dtype: file_open
    hide: ${ 'all' if source == 'file' or standard != 'none' else 'part' }
-   id: subcarriers
    label: Subcarriers
    dtype: int
    default: '64'
    hide: ${ 'all' if source == 'file' or standard != 'none' or grid else 'part' }
-   id: symbols
    label: Symbols in a frame
    dtype: int
    default: '4'
    hide: ${ 'all' if source == 'file' or standard != 'none' or grid else 'part' }
-   id: unused
    label: Unused subcarriers
    dtype: raw
    default: '[]'
    hide: ${ 'all' if source == 'file' or standard != 'none' or grid else 'part' }
-   id: cyclic_prefix
    label: Cyclic prefix (samples)
    dtype: raw
    default: '16'
    hide: ${ 'all' if source == 'file' or standard != 'none' else 'part' }
-   id: taps
    label: Taps (samples)
    dtype: int
    default: '8'
    hide: ${ 'all' if source == 'file' or standard != 'none' else 'part' }
-   id: sample_rate
    label: Sample rate (Hz)
    dtype: real
    default: 640e3
    hide: ${ 'all' if source == 'file' else 'part' }
-   id: carrier
    label: Carrier (Hz)
    dtype: real
    default: 9e9
    hide: ${ 'all' if source == 'file' else 'part' }

value: >-
    ${ dopplerbeam.Link.load(path, antennas=file_antennas or None) if source == 'file' else
    dopplerbeam.Link(subarrays=subarrays if standard == 'none' or subarrays != 1 or calibrated else None,
    **(dict(positions_m=positions_m) if geometry == 'positions' else
    dict(antennas=antennas, radius_m=radius_m) if geometry == 'circle' else
    dict(antennas=antennas, spacing=spacing)),
    **(dict(standard=standard, sample_rate=None if sample_rate in (0, 640e3) else sample_rate,
    carrier=None if carrier == 9e9 else carrier,
    **(dict(pci=pci, rnti=rnti) if standard == 'lte' else dict())) if standard != 'none' else
    dict(cyclic_prefix=cyclic_prefix, taps=taps, modulation=modulations or modulation, code=code,
    sample_rate=sample_rate or None, carrier=carrier,
    **(dict(grid=grid) if grid else dict(subcarriers=subcarriers, symbols=symbols, unused=unused))))) }

templates:
    imports: from gnuradio import dopplerbeam
    var_make: |-
        % if source == 'file':
        self.${id} = ${id} = dopplerbeam.Link.load(${path}, antennas=${file_antennas} or None)
        % else:
        self.${id} = ${id} = dopplerbeam.Link(
        % if geometry == 'positions':
            positions_m=${positions_m},
        % elif geometry == 'circle':
            antennas=${antennas}, radius_m=${radius_m},
        % else:
            antennas=${antennas}, spacing=${spacing},
        % endif
        % if standard != 'none':
        % if standard == 'lte':
            pci=${pci}, rnti=${rnti},
        % endif
            standard='${standard}',
            subarrays=(${subarrays}) if (${subarrays}) != 1 or ${calibrated} else None,
            sample_rate=None if (${sample_rate}) in (0, 640e3) else ${sample_rate},
            carrier=None if (${carrier}) == 9e9 else ${carrier})
        % else:
            subarrays=${subarrays},
        % if str(grid) in ("''", '""'):
            subcarriers=${subcarriers}, symbols=${symbols}, unused=${unused},
        % else:
            grid=${grid} or None,
        % endif
            cyclic_prefix=${cyclic_prefix}, taps=${taps}, code=${code},
        % if str(modulations) in ("''", '""'):
            modulation=${modulation},
        % else:
            modulation=${modulations} or ${modulation},
        % endif
            sample_rate=(${sample_rate}) or None, carrier=${carrier})
        % endif
        % endif

documentation: |-
    Describes the array, the frame and the radio once, for every Doppler Beam block. Put this block's ID in their Link field.

    Sample rate: wins over the stream's rx_rate tag, with a warning if they differ. 0 leaves it to the tag.

    Standard: fixes the frame. Sample rate is then the stream's, and the Receiver resamples. Left at the paper's 640 kS/s and 9 GHz, rate and carrier count as not stated: they come from the stream's tags, and without a tag 802.11 assumes its own rate and LTE refuses. PCI is the LTE cell to follow, and RNTI says whose blocks to deliver: 0xFFFF is system information.

    Positions: [x, y] or [x, y, z] of each antenna in metres, with x along the track. On a circle, antenna 0 is in front.

    Modulation by symbol: a name for each symbol, such as bpsk, bpsk, 16qam, 16qam. It takes the place of Modulation.

    Cyclic prefix: a number, or a list with one for each symbol, such as [20, 16, 16, 16].

    Subarrays: equal groups of antennas whose gain and phase are unknown. 1 means calibrated; as many as the antennas means not calibrated at all. With a standard, 1 leaves the array uncalibrated unless Calibrated is set.

    Taps: echoes arrive within this many samples.

    Grid file: a .npy array of shape (symbols, subcarriers) in FFT order, for any other frame. NaN marks a data cell, 0 an empty one, and any other value a known one. With a first axis of frames, the known values cycle over that many.

    Other fields can use its values, as in link.sample_rate, link.antennas and link.data_cells.

file_format: 1
