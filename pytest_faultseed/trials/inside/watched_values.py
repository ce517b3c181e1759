"""Proxies for a module's values, which mark each use that could show a seed.

The text of this file is compiled into a source, for any process that loads it. So it imports only `sys`.
The lists hold slots among the marks. A seed's slot says that its value was used; the next one, that it can no
longer be watched.
"""

import sys

SPOILT = 1  # the slot that says that a proxy was taken for the value, so the tests may have gone astray

_OF_KEYS = ("keys", "__iter__", "__reversed__", "__len__")
_OF_ALL = ("values", "items", "copy", "__repr__", "__eq__", "__ne__", "__or__", "__ror__")
_CHANGING = ("__setitem__", "__delitem__", "__ior__", "update", "setdefault", "pop", "popitem", "clear")
_OF_ANY_OBJECT = ("__bool__", "__eq__", "__ne__", "__hash__", "__repr__", "__format__", "__reduce_ex__")
_COLLECTORS = ("_pytest.python", "_pytest.fixtures", "_pytest.compat")  # they only look for tests
_HARMLESS_BASES = ("builtins", "abc", "typing")

TYPE_CHECKING = False
if TYPE_CHECKING:
    from typing import Any

    _Slots = dict[Any, list[int]]


def watch_table(
    held: "dict[str, Any]", marks: bytearray, name: str, by_key: "_Slots", of_keys: "list[int]"
) -> None:
    """Replace a dict by one of a subclass, with the same content. C code may read it and leave no mark."""
    of_all = [slot for slots in by_key.values() for slot in slots]
    changes: list[str] = []

    def method(name: str) -> object:
        def call(table: object, /, *arguments: object, **keywords: object) -> object:
            if name in _CHANGING and not changes:
                changes.append(name)  # a seeded value may now be under any key
            if changes or name in _OF_ALL:
                slots = of_all
            elif name in _OF_KEYS:
                slots = of_keys
            else:
                slots = by_key.get(arguments[0], [])
            _mark(marks, slots)
            return getattr(dict, name)(table, *arguments, **keywords)

        return call

    names = (*_OF_KEYS, *_OF_ALL, *_CHANGING, "__getitem__", "__contains__", "get")
    members = {name: method(name) for name in names}
    members["__reduce_ex__"] = lambda self, protocol: (dict, (self.copy(),))
    held[name] = type("dict", (dict,), members)(held[name])


def watch_names(held: "dict[str, Any]", marks: bytearray, by_name: "_Slots") -> None:
    """Mark the uses of names from outside their module. Those within it are known by their lines."""
    module, plain = sys.modules.get(held.get("__name__", "")), type(sys)
    of_all = [slot for slots in by_name.values() for slot in slots]
    by_name = {**by_name, "__dict__": of_all}

    def get(self: object, name: str) -> object:
        if name in by_name and _caller_of_caller() not in _COLLECTORS:
            _mark(marks, by_name[name])
        return plain.__getattribute__(self, name)

    def put(self: object, name: str, value: object) -> None:
        if name == "__class__":
            _lose(marks, of_all)
        plain.__setattr__(self, name, value)

    if type(module) is plain and vars(module) is held:
        module.__class__ = type("module", (plain,), {"__getattribute__": get, "__setattr__": put})
    else:
        _lose(marks, of_all)


def watch_attributes(held: "dict[str, Any]", marks: bytearray, owner: str, by_name: "_Slots") -> None:
    """Mark the uses of class attributes, unless making the class may have handed them to somebody."""
    kind = held[owner]
    makers = [type(kind), *(base for base in kind.__mro__ if "__init_subclass__" in vars(base))]
    is_plain = all(maker.__module__ in _HARMLESS_BASES for maker in makers)
    for name, slots in by_name.items():
        if is_plain and name in vars(kind) and not hasattr(type(vars(kind)[name]), "__get__"):
            setattr(kind, name, _descriptor(vars(kind)[name], marks, slots))
        else:
            _lose(marks, slots)


def _descriptor(value: object, marks: bytearray, slots: "list[int]") -> object:
    def get(self: object, *_: object) -> object:
        _mark(marks, slots)
        return value

    def spoil(self: object, *_: object) -> None:
        marks[SPOILT] = 1
        raise TypeError("faultseed is watching this value")

    def other_attribute(self: object, name: str) -> None:
        if not name.startswith("_"):  # the others are what tools ask of any object
            marks[SPOILT] = 1
        raise AttributeError(name)

    def replaced(self: object, is_ending: "Any" = sys.is_finalizing) -> None:
        if not is_ending():
            _lose(marks, slots)

    members: dict[str, object] = dict.fromkeys(_OF_ANY_OBJECT, spoil)
    members.update(__get__=get, __getattr__=other_attribute, __del__=replaced)
    members["__class__"] = property(lambda self: type(get(self)))  # for `isinstance`
    return type("watched", (), members)()


def _caller_of_caller() -> object:
    """Name the module whose code called the function that calls this one."""
    try:
        raise RuntimeError
    except RuntimeError as error:  # the public way to a frame that needs no import
        frame: Any = error.__traceback__ and error.__traceback__.tb_frame.f_back
        return frame.f_back and frame.f_back.f_globals.get("__name__")


def _mark(marks: bytearray, slots: "list[int]") -> None:
    for slot in slots:
        marks[slot] = 1


def _lose(marks: bytearray, slots: "list[int]") -> None:
    _mark(marks, [slot + 1 for slot in slots])
