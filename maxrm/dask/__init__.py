"""Fit, predict, report and sample on Dask frames and arrays that no one machine could hold.

It needs the ``dask`` extra. The work runs on the current ``distributed.Client``, or without one on
Dask's local scheduler.
"""

try:
    import dask.dataframe  # noqa: F401
    import distributed  # noqa: F401
except ImportError as error:
    raise ImportError(
        "maxrm.dask needs Dask, with its frames and its distributed scheduler. Install maxrm's "
        "'dask' extra, or run: pip install 'dask[dataframe,distributed]'"
    ) from error

from maxrm.dask._fit import fit
from maxrm.dask._predict import predict
from maxrm.dask._report import env_report
from maxrm.dask._sample import sample

__all__ = ["env_report", "fit", "predict", "sample"]
