"""One reader for each library's columns.

Each has an ``unpack(column, name, holds_codes)``. It gives floats, with NaN for gaps, if the type
is numeric and the numbers are not codes; and else a factor of the values as they are. What those
mean is for `frames.read_column` to say. `name` opens the messages, as in "Column 'age' of X".

pandas and Arrow do not go through narwhals, which takes over a millisecond to open 20 columns of a
pandas frame: more than ten times as long as it takes to predict a row.
"""
