"""Results as text, JSON, pictures and ParaView files.

`record` gathers what is known of an output once, on all ranks; a new statistic is added there.
The other modules draw that record without communication: `summary` as JSON, `text` as the printed
report, `statistics` as arrays and tables, `plots` as pictures, `paraview` as meshes and `page` as
report.html. `folder` writes them all for one run, and `display` serves the results' own methods.
Risks, calibrations, certificates and sensors have modules of their own names.
"""
