"""Bytes to and from arrays, tables and meshes.

`contents` opens any file by its `formats`, or any object, with its labels: as one of the `tables`,
or as named `variables`. `arrays` is the entry for the numbers alone. `meshes`, `networks` and
`inputs_file` read the other kinds. Whatever is written goes through `atomic` or `staging`, so that
no file is ever half there.
"""
