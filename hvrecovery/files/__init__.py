"""Bytes to and from arrays, tables and meshes.

`arrays` is the entry for any array: it picks a reader from `binary`, or reads one of the `tables`.
`meshes`, `networks` and `inputs_file` read the other kinds. Whatever is written goes through
`atomic` or `staging`, so that no file is ever half there.
"""
