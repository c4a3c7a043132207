"""report.html: one file for a colleague without Python, which asks no host for anything.

`page` collects a `section` for each output, and fills template.html, in the words of `sentences`.
Tables and charts are drawn there, and need no script. Maps do: a `view` says which of a field's
values are shown and where, `thinning` keeps those few enough, and an `excerpt` packs them with the
response. `sliders` describes the inputs. In the browser, responses.js evaluates the excerpt,
raster.js and curves.js draw it, and viewer.js connects them with controls.js.
"""
