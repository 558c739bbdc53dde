"""A list that refuses edits."""

from collections.abc import Iterable
from typing import Any, NoReturn


class FrozenList(list[Any]):
    """A list whose edits raise TypeError with the given reason. Its copies are plain lists."""

    def __init__(self, items: Iterable[Any], reason: str = "This list cannot be edited.") -> None:
        super().__init__(items)
        self._reason = reason

    def __reduce__(self) -> tuple[Any, ...]:
        return list, (list(self),)

    def _refuse(self, *args: Any, **kwargs: Any) -> NoReturn:
        raise TypeError(self._reason)

    __setitem__ = __delitem__ = __iadd__ = __imul__ = _refuse
    append = clear = extend = insert = pop = remove = reverse = sort = _refuse
