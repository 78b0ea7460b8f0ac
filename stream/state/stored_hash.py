"""A small hash, held in memory whole, that remembers which fields it has yet to write."""

from collections.abc import Iterator, MutableMapping
from typing import Generic, TypeVar

from msgspec import msgpack

from stream.state.store import Store, Writes

V = TypeVar("V")


class StoredHash(MutableMapping[str, V], Generic[V]):
    """A value that is changed in place must be assigned again, or it will not be written."""

    def __init__(self, name: str, kind: type[V], stored: dict[str, bytes]) -> None:
        self._name = name
        self._values = {field: msgpack.decode(value, type=kind) for field, value in stored.items()}
        self._dirty: dict[str, None] = {}
        """An empty set is three times the size, and each series has several."""
        # The dict's own methods, which are several times faster than the mixin's.
        self.get, self.items, self.values = self._values.get, self._values.items, self._values.values  # type: ignore[method-assign]

    @classmethod
    def load(cls, store: Store, name: str, kind: type[V]) -> "StoredHash[V]":
        return cls(name, kind, store.get_all([name])[0])

    def __getitem__(self, field: str) -> V:
        return self._values[field]

    def __contains__(self, field: object) -> bool:
        return field in self._values

    def __setitem__(self, field: str, value: V) -> None:
        self._values[field] = value
        self._dirty[field] = None

    def __delitem__(self, field: str) -> None:
        del self._values[field]
        self._dirty[field] = None

    def discard(self, field: str) -> None:
        if field in self._values:
            del self[field]

    def clear(self) -> None:
        self._dirty |= dict.fromkeys(self._values)
        self._values.clear()

    def encoded(self) -> dict[str, bytes]:
        """As the constructor takes it."""
        return {field: msgpack.encode(value) for field, value in self._values.items()}

    def __iter__(self) -> Iterator[str]:
        return iter(self._values)

    def __len__(self) -> int:
        return len(self._values)

    def flush(self, writes: Writes) -> None:
        if self._dirty:
            values = self._values
            writes[self._name] = {f: msgpack.encode(values[f]) if f in values else None for f in self._dirty}
            self._dirty = {}
