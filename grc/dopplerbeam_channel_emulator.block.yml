id: dopplerbeam_channel_emulator
label: Channel Emulator
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: preset
    label: Echoes and masts of
    dtype: enum
    default: none
    options: [none, railway, lte-hst-open, lte-hst-tunnel, lte-hst-sfn, two-masts, v2v-rural-los, v2v-urban-approaching, v2v-urban-nlos, v2v-highway-los, v2v-highway-nlos]
    hide: ${ 'part' if preset == 'none' else 'none' }
-   id: unit
    label: Speed given as
    dtype: enum
    default: doppler
    options: [doppler, kmh]
    option_labels: [Doppler in subcarriers, km/h]
    hide: part
-   id: doppler
    label: Doppler
    dtype: real
    default: '0.4'
    hide: ${ 'none' if unit == 'doppler' else 'all' }
-   id: speed_kmh
    label: Speed (km/h)
    dtype: real
    default: '480'
    hide: ${ 'none' if unit == 'kmh' else 'all' }
-   id: offset
    label: Offset
    dtype: real
    default: '0'
-   id: snr_db
    label: SNR (dB)
    dtype: real
    default: '20'
-   id: mismatch
    label: Mismatch (0 to 1)
    dtype: real
    default: '1'
    hide: part
-   id: fading
    label: Fading
    dtype: enum
    default: continuous
    options: [continuous, per-frame]
    option_labels: [Continuous, New in each frame]
    hide: part
-   id: seed
    label: Seed
    dtype: int
    default: '0'
    hide: part
-   id: frames
    label: Frames (0 for no end)
    dtype: int
    default: '0'
    hide: ${ 'none' if frames else 'part' }
-   id: payload
    label: Payload (bytes)
    dtype: raw
    default: None
    hide: part
-   id: more
    label: More scenario keys
    dtype: raw
    default: dict()
    hide: ${ 'none' if more else 'part' }

outputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }
-   label: sent
    domain: stream
    dtype: complex
    vlen: ${ link.data_cells }
    optional: true

asserts:
- ${ link.antennas > 0 }
- ${ abs(doppler if unit == 'doppler' else speed_kmh / link.kmh_per_doppler) <= 8 }
- ${ 0 <= mismatch <= 1 }
- ${ seed >= 0 }
- ${ bool(__import__('gnuradio.dopplerbeam').dopplerbeam.Scenario().replace(**more)) }
- ${ frames >= 0 }
- ${ payload is None or (isinstance(payload, bytes) and (link.code != 'none' or bool(link.standard))) }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.channel_emulator(
            ${link},
            % if preset == 'none':
            dopplerbeam.Scenario(
            % else:
            dopplerbeam.Scenario.preset(
                '${preset}',
            % endif
                % if unit == 'doppler':
                doppler=${doppler},
                % else:
                doppler=(${speed_kmh}) / (${link}).kmh_per_doppler,
                % endif
                offset=${offset},
                snr_db=${snr_db},
                mismatch=${mismatch},
                fading='${fading}',
                seed=${seed},
            ),
            frames=(${frames}) or None,
            payload=${payload},
            **(${more}),
        )
    callbacks:
    - ${ 'set_doppler({})'.format(doppler) if unit == 'doppler' else 'set_speed_kmh({})'.format(speed_kmh) }
    - set_offset(${offset})
    - set_snr_db(${snr_db})
    - set_mismatch(${mismatch})

documentation: |-
    Sends frames through an emulated channel to a moving array. It runs as fast as it can; add a Throttle for real time.

    The second output has the data cells that were sent, for the Error Rate Probe. If the link has a code, the frames carry packets: the payload as one message, or else random bytes.

    With a standard it sends 802.11 packets, or an LTE test cell with blocks for the link's RNTI, through six taps that suit the standard. The second output then stays empty. More scenario keys set the sender: rate_mbps, packet_bytes, mcs, resource_blocks and ports.

    Doppler and offset are in subcarrier spacings; a positive doppler moves the array towards its last antenna. SNR is per antenna. Mismatch is the size of the gain and phase errors of the link's subarrays: 0 for none, 1 for the paper's. These four may follow sliders.

    Echoes and masts of: a scenario of the commands. The fields here still set the speed; the v2v models hold their own motion, to which it adds.

    More scenario keys: any key of dopplerbeam.Scenario, such as dict(rice_db=10, dc_db=-20, dead=[3]). "dopplerbeam simulate --help" lists them all.

file_format: 1
