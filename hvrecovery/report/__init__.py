"""Results as text, JSON, pictures, ParaView files and a page. The results call these modules.

A `record` holds what is known of an output, gathered once on all ranks; a new statistic is added
there. The other modules draw it without communication: `summary` as JSON, `text` as the printed
report, `statistics` as arrays and tables, `labelled` as frames, `plots` as pictures, `paraview` as
meshes and `page` as report.html.

The text and the page share their words. Those of an output's `errors` stand once, and a `risk` and
a `calibration` each give `blocks`, which both lay out. Certificates and sensors have text alone.
"""
