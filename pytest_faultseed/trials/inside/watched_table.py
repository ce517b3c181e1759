"""A dict that marks which of its seeds each use of it could show.

The text of this file is compiled into a source, for any process that loads it. So it imports nothing.
"""

_OF_KEYS = ("keys", "__iter__", "__reversed__", "__len__")
_OF_ALL = ("values", "items", "copy", "__repr__", "__eq__", "__ne__", "__or__", "__ror__")
_CHANGING = ("__setitem__", "__delitem__", "__ior__", "update", "setdefault", "pop", "popitem", "clear")


def watched(
    table: "dict[object, object]", marks: "bytearray", by_key: "dict[object, list[int]]", of_keys: "list[int]"
) -> object:
    """The lists hold slots among the marks: of the seeds in a key's entry, and of those that change a key.

    The dict itself stays empty, so that C code which reads it behind our back fails its test.
    """
    of_all = [slot for slots in by_key.values() for slot in slots]
    changes: list[str] = []

    def method(name: str) -> object:
        def call(_: object, /, *arguments: object, **keywords: object) -> object:
            if name in _CHANGING and not changes:
                changes.append(name)  # a seeded value may now be under any key
            if changes or name in _OF_ALL:
                slots = of_all
            else:
                slots = of_keys if name in _OF_KEYS else by_key.get(arguments[0], [])
            for slot in slots:
                marks[slot] = 1
            result = getattr(table, name)(*arguments, **keywords)
            return stand_in if result is table else result

        return call

    names = (*_OF_KEYS, *_OF_ALL, *_CHANGING, "__getitem__", "__contains__", "get")
    members = {name: method(name) for name in names}
    members["__reduce_ex__"] = lambda self, protocol: (dict, (self.copy(),))
    stand_in = type("dict", (dict,), members)()
    return stand_in
