id: dopplerbeam_capture_source
label: Capture Source
category: '[Doppler Beam]'

parameters:
-   id: files
    label: Files
    dtype: enum
    default: one
    options: [one, several]
    option_labels: [One capture, A file for each channel]
    hide: part
-   id: path
    label: Capture
    dtype: file_open
    hide: ${ 'none' if files == 'one' else 'all' }
-   id: pattern
    label: File pattern
    dtype: string
    default: usrp.*.dat
    hide: ${ 'all' if files == 'one' else 'none' }
-   id: antennas
    label: Channels in capture
    dtype: int
    default: link.antennas
-   id: channels
    label: Channels to read
    dtype: int_vector
    default: '[]'
    hide: ${ 'none' if channels else 'part' }
-   id: format
    label: Raw sample type
    dtype: string
    default: ''
    options: ['', fc32, fc64, sc16, sc8, cu8]
    option_labels: [From the file, fc32, fc64, sc16, sc8, cu8]
    hide: ${ 'none' if format else 'part' }
-   id: planar
    label: Raw layout
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: [Interleaved, One channel after another]
    hide: ${ 'none' if planar else 'part' }
-   id: variable
    label: Variable
    dtype: string
    default: ''
    hide: >-
        ${ 'part' if variable or files != 'one' or path.lower().endswith(('.mat', '.npz', '.h5', '.hdf5'))
        else 'all' }
-   id: repeat
    label: Repeat
    dtype: bool
    default: 'False'
    options: ['False', 'True']
    option_labels: ['No', 'Yes']

outputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ len(channels) or antennas }

asserts:
- ${ len(path if files == 'one' else pattern) > 0 }
- ${ 1 <= antennas <= 1024 }
- ${ all(0 <= channel < antennas for channel in channels) }
- ${ len(set(channels)) == len(channels) }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.capture_source(
            ${ path if files == 'one' else pattern }, antennas=${antennas}, channels=${channels} or None,
            format=${format} or None, variable=${variable} or None, planar=${planar}, repeat=${repeat})

documentation: |-
    Plays a recording as an array stream, as fast as the flowgraph takes it.

    It reads SigMF, raw files, File Meta Sink files, KrakenSDR's Heimdall frames, WAV, .npy, .npz, .mat and HDF5, a live ZeroMQ stream named tcp://HOST:PORT, and a live KrakenSDR named heimdall://HOST:5000. "dopplerbeam info FILE" shows how a file is read.

    File pattern: * stands for any text. The files are the channels, in natural order: usrp.2.dat before usrp.10.dat.

    Channels to read: numbers from 0, in the order of the antennas. Empty means all.

    Raw sample type: for files that do not state one. Any SigMF datatype, such as ci16_be, can be typed in.

    Raw layout: how a single raw file holds its channels.

    Variable: the array in a .mat, .npz or HDF5 file, if there are several.

    The sample rate, frequency, time and gaps that the capture states become rx_rate, rx_freq and rx_time tags.

file_format: 1
