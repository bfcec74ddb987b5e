id: dopplerbeam_soapy_source
label: Soapy Array Source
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
-   id: stream_args
    label: Stream arguments
    dtype: string
    default: ''
    hide: ${ 'none' if stream_args else 'part' }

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
        dopplerbeam.soapy_source(
            ${link}, ${device}, gain_db=${gain_db}, antenna=${antenna}, channels=${channels},
            reference=${reference}, time_source=${time_source}, stream_args=${stream_args})

documentation: |-
    The array stream from one SoapySDR device, such as a LimeSDR or a bladeRF. The number of channels, the sample rate and the carrier are the link's. It needs SoapySDR's Python module. Untried on hardware.

    Device arguments: SoapySDR's, such as driver=lime.

    Gain, Connector: one for all channels, or a list with one for each. An empty Connector means the usual one: RX2 on most USRPs, RX1 and RX2 in turn on TwinRX boards, and LNAH on a LimeSDR from 1.7 GHz, LNAW below.

    Channels: the radio's channels, from 0, in the order of the antennas. Empty means the first ones.

    Reference, Time source: among those that the driver offers.

    Stream arguments: the driver's, such as buflen=16384.

    All channels start at one time. The stream has rx_rate, rx_freq and rx_time tags at its start, and rx_time after each gap, so that the receiver counts what was lost.

file_format: 1
