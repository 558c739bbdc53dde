"""A criterion says what a split is worth and what the leaves predict."""


cdef class Criterion:
    """The base of all criteria, and that of a plain tree.

    Override any of the four methods and pass an instance as ``criterion=``. What is not
    overridden stays native. Every tree works on its own deep copy of the instance.

    Attributes
    ----------
    split_objective : {"pooled", "local", "global"}
        What the built-in score of a split is the decrease of: the pooled MSE, or the MaxRM
        objective after refitting the two children, or after refitting all leaves.

    Examples
    --------
    >>> from maxrm import MaxRMForestRegressor
    >>> from maxrm.criterion import PosthocCriterion
    >>> class Relative(PosthocCriterion):
    ...     def env_scales(self, envs):
    ...         return 1 / envs.variance
    >>> forest = MaxRMForestRegressor(criterion=Relative())
    """

    split_objective = "pooled"

    def env_offsets(self, envs):
        """What is subtracted from each environment's MSE to give its risk.

        Parameters
        ----------
        envs : Envs

        Returns
        -------
        ndarray of shape (n_envs,)
        """
        return envs.offset

    def env_scales(self, envs):
        """The positive number by which each environment's risk is multiplied.

        Parameters
        ----------
        envs : Envs

        Returns
        -------
        ndarray of shape (n_envs,)
        """
        return envs.scale

    def score_splits(self, splits):
        """What each of a batch of candidate splits is worth, in units of y squared.

        A leaf takes its best candidate if the score is positive and at least
        ``min_risk_decrease``. Minus infinity rules a candidate out.

        Parameters
        ----------
        splits : Splits

        Returns
        -------
        ndarray of shape (n_candidates,)
        """
        return splits.score

    def leaf_values(self, cells):
        """What the leaves of a grown tree predict.

        Parameters
        ----------
        cells : Cells

        Returns
        -------
        ndarray of shape (n_leaves,)
        """
        return cells._fit_natively(self)

    cdef int adjust_risks(self, EnvStats* envs) except -1 nogil:
        return 0

    cdef double score_split(self, const SplitStats* split) except? -1 nogil:
        return split.score

    cdef int fit_leaves(self, CellStats* cells) except -1 nogil:
        return 0


cdef class PosthocCriterion(Criterion):
    """Splits as a plain tree does, then gives all leaves their MaxRM values."""

    cdef int fit_leaves(self, CellStats* cells) except -1 nogil:
        return solve_leaves(cells)


cdef class LocalCriterion(Criterion):
    """Scores a split by refitting its two children, which keep those values."""

    split_objective = "local"


cdef class GlobalCriterion(PosthocCriterion):
    """Scores a split by refitting all leaves."""

    split_objective = "global"
