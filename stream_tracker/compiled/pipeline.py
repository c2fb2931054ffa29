"""How a kernel is compiled: one that Python calls becomes one program, with its own copy of all that it calls.

Numba would optimise and emit every callee apart, and then again inside each caller. Here a callee is only lowered,
and is private to the program, so that LLVM may specialise it. Private copies also make fused multiply-adds safe:
a shared callee would keep the rounding of whichever caller was loaded first.

This leans on numba's internals, so `compiled.choice` uses it only with releases that it has been tested on.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.caching import FunctionCache
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.registry import CPUDispatcher
from numba.core.runtime import rtsys
from numba.core.typed_passes import AnnotateTypes
from numba.core.typing import make_concrete_template

from stream_tracker.compiled.cache import Locator, is_cacheable, located_by

_OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract", "arcp"}}
_BORROWING = {"getitem", "static_getitem", "getiter", "iternext", "exhaust_iter"}


class _Callee(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Program(JITCodeLibrary):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.name.startswith("NRT_"):
                function.linkage = "internal"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _get_module_for_linking(self) -> Any:
        """Nothing is linked to a program, so the cache needs only the names that it defines, and loads much sooner."""
        names = ir.Module()
        for function in self.get_defined_functions():
            if function.linkage.name == "external":
                empty = ir.Function(names, ir.FunctionType(ir.VoidType(), []), function.name)
                ir.IRBuilder(empty.append_basic_block()).ret_void()
        return binding.parse_assembly(str(names))


def _holds_array(kind: Any) -> bool:
    return isinstance(kind, types.Array) or any(map(_holds_array, getattr(kind, "types", ())))


@register_pass(mutates_CFG=False, analysis_only=True)
class _ChooseLowering(AnalysisPass):
    """A kernel that only borrows arrays need not count references to them, which costs an atomic operation each."""

    _name = "stream_tracker_choose_lowering"

    def __init__(self) -> None:
        AnalysisPass.__init__(self)

    def run_pass(self, state: Any) -> bool:
        made = [call.return_type for step, call in state.calltypes.items() if getattr(step, "op", "") not in _BORROWING]
        if not any(map(_holds_array, [state.return_type, *made])):
            state.targetctx = state.targetctx.subtarget(enable_nrt=False)
        kind = _Callee if state.flags.no_compile else _Program
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        state.flags.noalias = True
        return False


class _Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ChooseLowering, AnnotateTypes)
        passes.finalize()
        return [passes]


class _Cache(FunctionCache):
    def load_overload(self, signature: Any, context: Any) -> Any:
        """Numba's own would first import its whole compiler, which takes a third of a second."""
        rtsys.initialize(context)
        with self._guard_against_spurious_io_errors():
            return self._load_overload(signature, context)


class Kernel(CPUDispatcher):
    def __init__(self, function: Any) -> None:
        super().__init__(function, targetoptions=_OPTIONS | {"nogil": True}, pipeline_class=_Pipeline)
        self._callees: dict[tuple[Any, ...], Any] = {}
        self._is_cached = False

    def compile(self, signature: Any) -> Any:
        """For a call from Python. Most kernels never get one, and so never look for their cache."""
        if not self._is_cached:
            self._is_cached = True
            if is_cacheable(self.py_func):
                with located_by(Locator):
                    self._cache = _Cache(self.py_func)
        return super().compile(signature)

    def get_call_template(self: Any, args: Any, kws: Any) -> Any:
        """For a call from another kernel. A constant argument is taken as any value of its type."""
        names, args = self._compiler.fold_argument_types(tuple(map(types.unliteral, args)), kws)
        if args not in self._callees:
            flags: Any = compiler.Flags()
            self.targetdescr.options.parse_as_flags(flags, _OPTIONS | {"no_cpython_wrapper": True, "_nrt": True})
            flags.no_compile = True
            callee = self._callees[args] = compiler.compile_extra(
                self.typingctx, self.targetctx, self.py_func, args, None, flags, {}, pipeline_class=_Pipeline
            )
            self.targetctx.insert_user_function(callee.library, callee.fndesc, [callee.library])
        name = self.py_func.__name__
        return make_concrete_template(name, key=name, signatures=[self._callees[args].signature]), names, args, {}

    def get_overload(self, args: Any) -> Any:
        return self._callees[tuple(args)].library
