"""The compiled tree-building engine.

Only the declarations in ``criterion.pxd`` are public, for criteria written in Cython.
Everything else here may change from one release to the next.
"""
