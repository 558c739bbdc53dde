"""The boosted estimators on Dask: the usual recipe, with its shards on the workers."""
