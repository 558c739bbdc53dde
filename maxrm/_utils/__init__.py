"""Small tools that know nothing of forests: types, warnings, threads and progress."""
