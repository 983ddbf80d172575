import inspect
import pickle
from pathlib import Path

from sooner.formats.values.cells import CellError
from sooner.runtime.site.store import StoreError
from sooner.schedule.errors import Fault, InputError, SoonerError


def family(kind):
    return [kind, *(member for child in kind.__subclasses__() for member in family(child))]


def example(kind):
    if issubclass(kind, InputError):
        return kind(Fault("here", "cause.", "Remedy."))
    if not inspect.isfunction(kind.__init__):
        return kind("cause.")
    needed = [p.name for p in inspect.signature(kind).parameters.values() if p.default is p.empty]
    return kind(*(Path("a.db") if name == "path" else name for name in needed))


def test_every_error_reads_the_same_after_crossing_to_another_process():
    errors = [example(kind) for kind in (*family(SoonerError), *family(CellError))]
    assert sum(isinstance(error, StoreError) for error in errors) > 1
    for error in errors:
        copy = pickle.loads(pickle.dumps(error))
        assert (type(copy), str(copy), vars(copy)) == (type(error), str(error), vars(error))
