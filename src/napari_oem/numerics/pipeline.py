"""numba's compiler, less the steps that take time and do nothing for plain loops.

Each change overrides or omits something by name, so a numba that renames it is merely slower.
"""

from typing import Any

from numba.core import codegen, compiler

# They serve closures and whole-array expressions, which kernels do without.
_NEEDLESS_PASSES = {"InlineClosureLikes", "NopythonRewrites"}


class _Library(codegen.JITCodeLibrary):
    def _optimize_functions(self, module: Any) -> None:
        """The passes over the whole module do all of this again."""
        module.data_layout = self.codegen._data_layout


class _InnerLibrary(_Library):
    """Its callers copy it, and make the machine code."""

    def _finalize_final_module(self) -> None:
        whole, self._final_module = self._final_module, self._final_module.clone()
        for function in self._final_module.functions:
            if not function.is_declaration and function.linkage.name == "external":
                function.linkage = "available_externally"
        super()._finalize_final_module()
        self._final_module = whole

    def _optimize_final_module(self) -> None:
        pass


class Pipeline(compiler.Compiler):
    """For ``numba.njit(pipeline_class=...)``."""

    def define_pipelines(self) -> list[Any]:
        state = self.state
        kind = _InnerLibrary if state.flags.no_cpython_wrapper else _Library
        state.library = kind(state.targetctx.codegen(), state.func_id.func_qualname)
        state.library.enable_object_caching()
        (steps,) = super().define_pipelines()
        steps.passes = [step for step in steps.passes if step[0].__name__ not in _NEEDLESS_PASSES]
        steps.finalize()
        return [steps]
