"""From a user's sensor files to calibrated 60 Hz readings.

``read.py`` calls the steps in order: ``find``, ``parse``, ``checks``, ``contradictions``, ``gravity``,
``resample`` and ``calibrate``. ``parse`` uses ``clocks`` and ``join``; ``contradictions`` reports what
``conventions`` fits; and ``readings.py`` has the data that the steps pass on. A file that is calibrated
already takes the shorter way of ``motion_file.py``, and a multi-camera capture is read by ``capture.py``.
``inspection/`` uses the same steps to describe a recording and to draft its rig.
"""
