"""Tables, as people and programs save them.

`text` is the entry. It finds the `headers`, and parses the `body` by the spellings of `cells` into
a `table`; `lists` and `openfoam` read cells with several numbers, and `workbook` a spreadsheet.
`columns` and `input_columns` pick columns by name, and `row_order` compares the rows' labels.
"""
