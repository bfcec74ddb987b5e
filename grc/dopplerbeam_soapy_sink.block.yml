id: dopplerbeam_soapy_sink
label: Soapy Antenna Sink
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
    dtype: real
    default: '0'
-   id: antenna
    label: Connector
    dtype: string
    default: ''
    hide: ${ 'none' if antenna else 'part' }
-   id: channel
    label: Channel
    dtype: int
    default: '0'
    hide: ${ 'none' if channel else 'part' }
-   id: reference
    label: Reference
    dtype: string
    default: internal
    options: [internal, external, gpsdo]
    option_labels: [Internal, External, GPSDO]
-   id: stream_args
    label: Stream arguments
    dtype: string
    default: ''
    hide: ${ 'none' if stream_args else 'part' }

inputs:
-   label: in
    domain: stream
    dtype: complex

asserts:
- ${ link.states('carrier') }
- ${ channel >= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.soapy_sink(
            ${link}, ${device}, gain_db=${gain_db}, antenna=${antenna}, channel=${channel},
            reference=${reference}, stream_args=${stream_args})

documentation: |-
    Sends one antenna's waveform through a SoapySDR device, at the link's sample rate and carrier. It needs SoapySDR's Python module. Transmit only where you are allowed to. Untried on hardware.

    Unlike GNU Radio's Soapy Custom Sink, it leaves the radio's own DC and IQ corrections alone. A tx_eob tag ends a burst.

    An empty Connector means TX/RX on a USRP, and BAND2 on a LimeSDR. The other settings are those of the Soapy Array Source.

file_format: 1
