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

asserts:
- ${ link.code != 'none' }
- ${ -120 <= level_db <= 0 }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.transmitter(${link}, source='${source}', idle='${idle}', level_db=${level_db})

documentation: |-
    Turns messages or bytes into one antenna's waveform, one packet a frame. The link needs a code.

    A message is a PDU of bytes, or text, of up to 16 MiB. One that is longer than a frame is split, and the Packet Decoder rejoins it. The stream ends when the input has ended and all of it has been sent.

    When idle: zeros keep the stream running, so that the receiver delivers a lone message. Empty frames also keep the receiver locked and calibrated. Bursts carry the tags tx_sob and tx_eob, for a USRP Sink, and suit a file.

    Level: mean power relative to full scale. A frame whose peak would pass 0.95 is turned down whole, so a DAC never clips.

file_format: 1
