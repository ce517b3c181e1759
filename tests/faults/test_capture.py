import doctest
import json
import sys
from pathlib import Path

import pytest

from pytest_faultseed.faults.failures import failure_from

HERE = Path(__file__).parent


def captured(function, root=HERE):
    with pytest.raises(BaseException) as excinfo:
        function()
    return failure_from(excinfo, test="t", index=3, root=root, label=None)


def root_cause():
    return {}["key"]


def caught(function):
    try:
        function()
    except Exception as error:
        return error


def wrapped():
    raise ValueError from caught(root_cause)


def grouped():
    if sys.version_info < (3, 11):
        from exceptiongroup import ExceptionGroup as Group
    else:
        from builtins import ExceptionGroup as Group
    raise Group("both", [Group("inner", [caught(root_cause)]), ValueError()])


def in_doctest():
    test = doctest.DocTestParser().get_doctest(">>> root_cause()", dict(globals()), "name", None, 0)
    doctest.DebugRunner().run(test)


@pytest.mark.parametrize("function", [root_cause, wrapped, grouped, in_doctest])
def test_the_root_cause_is_described(function):
    failure = captured(function)
    assert (failure.exception, failure.message) == ("KeyError", "'key'")
    assert (failure.frames[-1].path, failure.frames[-1].function) == ("test_capture.py", "root_cause")


def test_a_handled_exception_is_not_the_cause():
    def handler():
        try:
            root_cause()
        except KeyError:
            return 1 / 0

    assert captured(handler).frames[-1].function == "handler"


def test_frames_outside_the_project_are_left_out():
    assert {frame.path for frame in captured(lambda: json.loads("")).frames} == {"test_capture.py"}
    installed = compile("1 / 0", str(HERE / ".venv/lib/site-packages/library.py"), "exec")
    assert {frame.path for frame in captured(lambda: exec(installed)).frames} == {"test_capture.py"}


def test_an_unprintable_exception_that_causes_itself():
    class OddError(Exception):
        def __str__(self):
            raise RuntimeError

    def fail():
        error = OddError()
        raise error from error

    assert captured(fail).message == "<unprintable>"


def test_recursion_keeps_each_frame_once():
    def forever():
        forever()

    assert [frame.function for frame in captured(forever).frames] == ["captured", "forever"]


def test_a_failure_without_an_exception_keeps_its_label():
    failure = failure_from(None, test="t", index=0, root=HERE, label="name")
    assert (failure.frames, failure.label) == ((), "name")
