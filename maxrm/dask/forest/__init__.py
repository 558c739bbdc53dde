"""The forests on Dask: the rows are shuffled into regions, and the trees grow in each."""
