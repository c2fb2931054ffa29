"""How a kernel is compiled: one that Python calls becomes one program, with its own copy of all that it calls.

Numba would optimise and emit every callee apart, and then again inside each caller. Here a callee is only lowered,
and is private to the program, so that LLVM may specialise it. Private copies also make fused multiply-adds safe:
a shared callee would keep the rounding of whichever caller was loaded first.

This leans on numba's internals, so `compiled.choice` uses it only with releases that it has been tested on.
"""

from typing import Any

from llvmlite import binding, ir
from numba.core import compiler, types
from numba.core.codegen import JITCodeLibrary
from numba.core.compiler_machinery import AnalysisPass, register_pass
from numba.core.typed_passes import AnnotateTypes

from stream_tracker.compiled.target import target_machine

OPTIONS = {"nopython": True, "error_model": "numpy", "no_cfunc_wrapper": True, "fastmath": {"contract", "arcp"}}
_BORROWING = {"getitem", "static_getitem", "getiter", "iternext", "exhaust_iter"}


class _Library(JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """Numba's own also builds a pipeline of passes for each mere declaration."""
        module.data_layout = self._codegen._data_layout
        for function in module.functions:
            if not function.is_declaration:
                passes, builder = self._codegen._function_pass_manager()
                passes.run(function, builder)


class _Callee(_Library):
    def _optimize_final_module(self) -> None:
        pass

    def _finalize_final_module(self) -> None:
        self._finalized = True


class _Program(_Library):
    def _optimize_final_module(self) -> None:
        for function in self._final_module.functions:
            if function.linkage.name == "linkonce_odr" and not function.name.startswith("NRT_"):
                function.linkage = "internal"
        for variable in self._final_module.global_variables:
            # Each callee has an environment that it seldom uses. Any that is kept is rebuilt at every start.
            if variable.linkage.name == "common":
                variable.linkage = "linkonce_odr"
        passes, builder = self._codegen._module_pass_manager()
        passes.run(self._final_module, builder)

    def _finalize_final_module(self) -> None:
        """Numba's engine would emit code for this very processor. Given ours, it only loads it."""
        code = target_machine().emit_object(self._final_module)
        self._compiled_object = code
        super()._finalize_final_module()
        self._compiled_object = code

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


class Pipeline(compiler.CompilerBase):
    def define_pipelines(self) -> list[Any]:
        passes = compiler.DefaultPassBuilder.define_nopython_pipeline(self.state)
        passes.add_pass_after(_ChooseLowering, AnnotateTypes)
        passes.finalize()
        return [passes]

    def compile_extra(self, function: Any) -> Any:
        """Optimises for our target. The compiler's lock is held, so other users of numba keep theirs."""
        codegen = self.state.targetctx.codegen()
        earlier, codegen._tm = codegen._tm, target_machine()
        try:
            return super().compile_extra(function)
        finally:
            codegen._tm = earlier
