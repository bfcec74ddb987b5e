id: dopplerbeam_usrp_source
label: USRP Array Source
category: '[Doppler Beam]'
flags: [python, throttle]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: device
    label: Device arguments
    dtype: string
    default: ''
-   id: gain_db
    label: Gain (dB)
    dtype: raw
    default: '20'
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
-   id: lo
    label: TwinRX oscillators
    dtype: string
    default: shared
    options: [shared, board, separate]
    option_labels: [Shared by cable, Shared on each board, Separate]
    hide: part

outputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

asserts:
- ${ link.states('carrier') }
- ${ len(channels) in (0, link.antennas) }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.usrp_source(
            ${link}, ${device}, gain_db=${gain_db}, antenna=${antenna}, channels=${channels},
            reference=${reference}, time_source=${time_source}, subdev=${subdev}, lo=${lo})

documentation: |-
    The array stream from one or several USRPs. The number of channels, the sample rate and the carrier are the link's. All channels are tuned at one instant, and start at another. Untried on hardware.

    Device arguments: UHD's, such as addr0=192.168.10.2,addr1=192.168.20.2.

    Gain, Connector: one for all channels, or a list with one for each. An empty Connector means the usual one: RX2 on most USRPs, RX1 and RX2 in turn on TwinRX boards, and LNAH on a LimeSDR from 1.7 GHz, LNAW below.

    Channels: the radio's channels, from 0, in the order of the antennas. Empty means the first ones.

    Reference, Time source: where 10 MHz and the pulse a second come from. Several devices must share both. Type a list, such as internal,external, to give each device its own.

    Subdevices: UHD's subdevice specification, for every device.

    TwinRX oscillators: "Shared by cable" exports the first board's oscillators to the other boards, which hear nothing without those cables. Other daughterboards ignore this.

file_format: 1
