"""A dict whose keys can be written in more than one way."""

from typing import Any, TypeVar

Value = TypeVar("Value")


class NormalisingDict(dict[tuple[Any, ...], Value]):
    def _key(self, written: Any) -> Any:
        """The key as it is stored."""
        raise NotImplementedError

    def __getitem__(self, key: Any) -> Value:
        return super().__getitem__(self._key(key))

    def __contains__(self, key: object) -> bool:
        return super().__contains__(self._key(key))

    def get(self, key: Any, default: Any = None) -> Any:
        return super().get(self._key(key), default)
