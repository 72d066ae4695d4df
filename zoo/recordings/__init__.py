"""From a user's sensor files to calibrated 60 Hz readings.

``read.py`` calls the steps in order: ``find``, ``parse``, ``checks``, ``gravity``, ``resample`` and
``calibrate``. ``readings.py`` has the data that they pass on. A file that is calibrated already takes the
shorter way of ``motion_file.py``, and a multi-camera capture is read by ``capture.py``.
"""
