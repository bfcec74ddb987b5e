id: dopplerbeam_usrp_sink
label: USRP Array Sink
category: '[Doppler Beam]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: array
    label: Input
    dtype: enum
    default: 'False'
    options: ['False', 'True']
    option_labels: [One antenna, Array stream]
    hide: part
-   id: device
    label: Device arguments
    dtype: string
    default: ''
-   id: gain_db
    label: Gain (dB)
    dtype: raw
    default: '0'
-   id: antenna
    label: Connector
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: channels
    label: Channels
    dtype: int_vector
    default: '[]'
    hide: ${ 'none' if channels else 'part' }
-   id: reference
    label: Reference
    dtype: string
    default: internal
    options: [internal, external, gpsdo]
    option_labels: [Internal, External, GPSDO]
-   id: time_source
    label: Time source
    dtype: string
    default: ''
    options: ['', internal, external, gpsdo]
    option_labels: [As the reference, Internal, External, GPSDO]
    hide: ${ 'none' if time_source else 'part' }
-   id: subdev
    label: Subdevices
    dtype: string
    default: ''
    hide: ${ 'none' if subdev else 'part' }

inputs:
-   label: in
    domain: stream
    dtype: complex
    vlen: ${ link.antennas if array == 'True' else 1 }

asserts:
- ${ link.states('carrier') }
- ${ len(channels) in (0, link.antennas if array == 'True' else 1) }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.usrp_sink(
            ${link}, ${device}, array=${array}, gain_db=${gain_db}, antenna=${antenna}, channels=${channels},
            reference=${reference}, time_source=${time_source}, subdev=${subdev})

documentation: |-
    Sends one antenna's waveform through a USRP, or the array stream through a channel for each of the link's antennas. The sample rate and the carrier are the link's. Transmit only where you are allowed to. Untried on hardware.

    An array's channels are tuned at one instant. They start together, half a second after the first samples arrive, and so does each burst.

    An empty Connector means TX/RX. The other settings are those of the USRP Array Source.

file_format: 1
