"""One reader for each library's columns.

Each has an ``unpack(column, name, holds_codes)``. It gives floats, with NaN for gaps, if the type
is numeric and the numbers are not codes; and else a factor of the values as they are. What those
mean is for `frames.read_column` to say. `name` opens the messages, as in "Column 'age' of X".
"""
