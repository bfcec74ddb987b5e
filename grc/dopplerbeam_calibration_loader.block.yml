id: dopplerbeam_calibration_loader
label: Calibration
category: '[Doppler Beam]'
flags: [show_id, python]

parameters:
-   id: link
    label: Link
    dtype: raw
    default: link
    hide: part
-   id: path
    label: File
    dtype: file_open

value: ${ dopplerbeam.calibration_loader(link, path) }

templates:
    imports: from gnuradio import dopplerbeam
    var_make: self.${id} = ${id} = dopplerbeam.calibration_loader(${link}, ${path})
    callbacks:
    - self.set_${id}(dopplerbeam.calibration_loader(${link}, ${path}))

documentation: |-
    Loads a file written by 'dopplerbeam calibrate', and checks it against the link. Put this block's ID in the Calibration field of other blocks.

    With no file, the array has no saved calibration.

file_format: 1
