id: dopplerbeam_packet_decoder
label: Packet Decoder
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part

inputs:
-   label: cells
    domain: stream
    dtype: complex
    vlen: ${ link.data_cells }
-   label: variances
    domain: stream
    dtype: float
    vlen: ${ link.data_cells }
    optional: true

outputs:
-   label: soft bits
    domain: stream
    dtype: float
    vlen: ${ int(link.format.bits.sum()) }
    optional: true
-   id: pdus
    domain: message
    optional: true

asserts:
- ${ link.code != 'none' }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.packet_decoder(${link})

documentation: |-
    Decodes the packet in each frame, and publishes each whole message as a PDU. The link needs a code.

    A packet whose CRC fails is dropped, and so is a message that lacks a packet. summary() counts both.

    Connect the detector's variances too: faded cells then count for less.

    Soft bits are ln P(1)/P(0) for each bit of each cell, before de-interleaving.

file_format: 1
