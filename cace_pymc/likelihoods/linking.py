"""Compiling a function only to link it into another.

numba optimises every function and makes machine code of it, and does both again in each caller. For
a kernel of many nested passes that triples the wait, and only the outermost result is ever run.
This leans on two private names of numba's; without them it is slower, and no less right.
"""

from typing import Any

import numba
from numba.core.compiler import Compiler


class _LinkOnly(Compiler):
    def compile_extra(self, func: Any) -> Any:
        library = self.state.targetctx.codegen().create_library(func.__qualname__)
        if hasattr(library, "_shared_module") and hasattr(library, "_final_module"):
            library._optimize_final_module = lambda: _keep_for_callers(library)
            self.state.library = library
        return super().compile_extra(func)


def _keep_for_callers(library: Any) -> None:
    library._shared_module = library._final_module.clone()
    for module, linkage in (
        (library._shared_module, "linkonce_odr"),
        (library._final_module, "available_externally"),
    ):
        for function in module.functions:
            if not function.is_declaration:
                function.linkage = linkage


def linked(**options: Any) -> Any:
    """A decorator for a function that only other compiled functions call."""
    wrappers = {"no_cpython_wrapper": True, "no_cfunc_wrapper": True}
    return numba.njit(error_model="numpy", pipeline_class=_LinkOnly, **wrappers, **options)
