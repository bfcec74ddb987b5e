id: dopplerbeam_qt_angle_doppler
label: QT GUI Angle-Doppler Sink
category: '[Doppler Beam]'

parameters:
-   id: title
    label: Title
    dtype: string
    default: Angle and Doppler
    hide: part
-   id: reach
    label: Reach (subcarriers)
    dtype: real
    default: '0.7'
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   id: angle_doppler
    domain: message

asserts:
- ${ 0.05 <= reach <= 1 }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.qt_angle_doppler(${title}, ${reach})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows the echoes' power by angle and Doppler shift, over 15 dB, from a Receiver's angle_doppler port. On a moving array they lie on a line whose slope is the speed. The dashed line is the receiver's estimate; the picture is measured without it.

    Reach: how far the frequency axis goes to either side of the carrier offset.

file_format: 1
