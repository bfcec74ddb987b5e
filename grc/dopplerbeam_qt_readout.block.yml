id: dopplerbeam_qt_readout
label: QT GUI Readout
category: '[Doppler Beam]'

parameters:
-   id: formats
    label: Formats
    dtype: raw
    default: "['Speed {:.0f} km/h', 'Offset {:.0f} Hz', 'SNR {:.1f} dB']"
    hide: part
-   id: gui_hint
    label: GUI Hint
    dtype: gui_hint
    hide: part

inputs:
-   label: in
    domain: stream
    dtype: float
    multiplicity: ${ 1 if isinstance(formats, str) else len(formats) }

asserts:
- ${ len(formats) > 0 and all(each.format(0.0) for each in ([formats] if isinstance(formats, str) else formats)) }

templates:
    imports: from gnuradio import dopplerbeam
    make: |-
        dopplerbeam.qt_readout(${formats})
        self._${id}_win = self.${id}.qwidget()
        ${gui_hint() % ('self._%s_win' % id)}

documentation: |-
    Shows float streams as lines of text, with the digits that you choose. The stock Number Sink always shows six decimals.

    Formats: one for each input, as for Python's str.format. Each line shows its input's mean over a quarter of a second.

file_format: 1
