"""A cached property that takes no lock.

Before Python 3.12 the standard one holds a lock that all instances share. Fits on several threads
would wait for each other, and a process forked while it is held would wait for ever.
"""

import functools
from typing import TYPE_CHECKING

if TYPE_CHECKING:
    from functools import cached_property as cached_property
else:

    class cached_property(functools.cached_property):
        def __get__(self, instance: object, owner: type | None = None) -> object:
            if instance is None:
                return self
            return vars(instance).setdefault(self.attrname, self.func(instance))
