"""A kernel of our own pipeline: loaded or compiled for a call from Python, and only lowered for another kernel's."""

from typing import Any

from numba.core import compiler, types
from numba.core.caching import NullCache
from numba.core.registry import CPUDispatcher
from numba.core.typing import make_concrete_template

from stream_tracker.compiled import first_run, signatures, store
from stream_tracker.compiled.pipeline import OPTIONS, Pipeline


class _Cache(NullCache):
    def __init__(self, function: Any) -> None:
        self._function = function

    def load_overload(self, argument_types: Any, context: Any) -> Any:
        function = self._function
        signatures.log_call(function, argument_types)
        program = store.find(function, argument_types)
        if program is None and signatures.is_listed(function, argument_types):
            if path := store.cached_path(function, argument_types):
                first_run.compile_all(path.parent)
            program = store.find(function, argument_types)
        return store.load(program, context) if program else None

    def save_overload(self, argument_types: Any, result: Any) -> None:
        store.save(self._function, argument_types, result)


class Kernel(CPUDispatcher):
    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions=OPTIONS | {"nogil": True}, pipeline_class=Pipeline)
        self._callees: dict[tuple[Any, ...], Any] = {}
        self._cache = _Cache(function)

    def get_call_template(self: Any, args: Any, kws: Any) -> Any:
        """For a call from another kernel. A constant argument is taken as any value of its type."""
        names, args = self._compiler.fold_argument_types(tuple(map(types.unliteral, args)), kws)
        if args not in self._callees:
            flags: Any = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, OPTIONS | {"no_cpython_wrapper": True, "_nrt": True})
            flags.no_compile = True
            callee = self._callees[args] = compiler.compile_extra(
                self.typingctx, self.targetctx, self.py_func, args, None, flags, {}, pipeline_class=Pipeline
            )
            self.targetctx.insert_user_function(callee.library, callee.fndesc, [callee.library])
        name = self.py_func.__name__
        return make_concrete_template(name, key=name, signatures=[self._callees[args].signature]), names, args, {}

    def get_overload(self, args: Any) -> Any:
        return self._callees[tuple(args)].library
