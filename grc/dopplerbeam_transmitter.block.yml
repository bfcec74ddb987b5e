id: dopplerbeam_transmitter
label: Transmitter
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: source
    label: Input
    dtype: enum
    default: messages
    options: [messages, bytes]
    option_labels: [Messages (PDUs), Byte stream]
-   id: idle
    label: When idle
    dtype: enum
    default: zeros
    options: [zeros, frames, burst]
    option_labels: [Send zeros, Send empty frames, Send nothing (tagged bursts)]
    hide: ${ 'all' if getattr(link, 'standard', None) == 'lte' else 'none' }
-   id: rate_mbps
    label: Rate (Mb/s, 0 = QPSK 1/2)
    dtype: real
    default: '0'
    hide: ${ 'none' if getattr(link, 'standard', None) not in (None, 'lte') else 'all' }
-   id: packet_bytes
    label: Most bytes in a packet
    dtype: int
    default: '1500'
    hide: ${ 'part' if getattr(link, 'standard', None) not in (None, 'lte') else 'all' }
-   id: mcs
    label: MCS
    dtype: int
    default: '14'
    hide: ${ 'none' if getattr(link, 'standard', None) == 'lte' else 'all' }
-   id: resource_blocks
    label: Resource blocks (0 = most)
    dtype: int
    default: '0'
    hide: ${ 'part' if getattr(link, 'standard', None) == 'lte' else 'all' }
-   id: ports
    label: Ports
    dtype: int
    default: '1'
    hide: ${ 'part' if getattr(link, 'standard', None) == 'lte' else 'all' }
-   id: level_db
    label: Level (dBFS)
    dtype: real
    default: '-14'
    hide: part

inputs:
-   label: bytes
    domain: stream
    dtype: byte
    hide: ${ source != 'bytes' }
-   id: pdus
    domain: message
    optional: true
    hide: ${ source != 'messages' }

outputs:
-   label: waveform
    domain: stream
    dtype: complex
    vlen: ${ ports if getattr(link, 'standard', None) == 'lte' else 1 }

asserts:
- ${ link.code != 'none' or bool(link.standard) }
- ${ -120 <= level_db <= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.transmitter(
            ${link},
            source='${source}',
            level_db=${level_db},
            **(
                dict(mcs=${mcs}, resource_blocks=(${resource_blocks}) or None, ports=${ports})
                if (${link}).standard == 'lte' else
                dict(idle='${idle}', rate_mbps=(${rate_mbps}) or None, packet_bytes=${packet_bytes})
                if (${link}).standard else
                dict(idle='${idle}')
            ),
        )

documentation: |-
    Turns messages or bytes into one antenna's waveform, one packet a frame. The link needs a code or a standard.

    A message is a PDU of bytes, or text, of up to 16 MiB. One that is longer than a frame is split, and the Packet Decoder rejoins it. The stream ends when the input has ended and all of it has been sent.

    802.11: a message is the body of a broadcast data frame. A PDU that is a whole MAC frame, as from gr-ieee802-11's WiFi MAC (crc_included) or from the Receiver, goes out as it is.

    LTE: a test cell that never pauses, with blocks for the link's RNTI. Zeros fill a message's last block. With 2 or 4 ports the output is a vector of them, for an Array Channel with as many.

    When idle: zeros keep the stream running, so that the receiver delivers a lone message. Empty frames also keep the receiver locked and calibrated. Bursts carry the tags tx_sob and tx_eob, for a USRP Sink, and suit a file.

    Level: mean power relative to full scale. A frame whose peak would pass 0.95 is turned down whole, so a DAC never clips.

file_format: 1
