id: dopplerbeam_ports_to_array
label: Ports to Array
category: '[Doppler Beam]'

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: ports
    label: Ports
    dtype: int
    default: '4'

inputs:
-   label: ant
    domain: stream
    dtype: complex
    multiplicity: ${ ports }

outputs:
-   label: array
    domain: stream
    dtype: complex
    vlen: ${ link.antennas }

asserts:
- ${ ports == link.antennas }

templates:
    imports: from gnuradio import dopplerbeam
    make: dopplerbeam.ports_to_array(${link})

documentation: |-
    Joins the ports of a multichannel radio into the array stream. Port 0 is the antenna at one end, and the others follow along the array.

    Ports: the link's number of antennas. Type the number itself: with an expression, a slip in the Link would cut the connections.

    A tag that comes on several ports, such as a USRP's rx_time, is passed on once. The stream ends with the shortest input.

    It warns if the ports' rx_freq or rx_rate tags disagree with each other, or with what the link states.

file_format: 1
