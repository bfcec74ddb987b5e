id: dopplerbeam_estimate_streams
label: Estimates to Streams
category: '[Doppler Beam]'

parameters:
-   id: keys
    label: Keys
    dtype: raw
    default: "['speed_kmh', 'offset_hz', 'snr_db']"

inputs:
-   id: estimates
    domain: message

outputs:
-   label: key
    domain: stream
    dtype: float
    multiplicity: ${ 1 if isinstance(keys, str) else len(keys) }

asserts:
- ${ len(keys) > 0 and all(isinstance(key, str) for key in keys) }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.estimate_streams(${keys})

documentation: |-
    Turns the messages of an estimates port into a float stream for each key, with an item for each frame, for a number sink, a time sink or a file.

    Keys: any number of frames.jsonl, such as speed_kmh, doppler, doppler_hz, offset, offset_hz, snr_db and evm_db. The estimator's own port has no SNR or EVM. A key that the messages lack gives NaN, and a warning that lists theirs.

file_format: 1
