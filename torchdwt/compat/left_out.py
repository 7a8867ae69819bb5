"""Errors for what the stand-ins leave out, which name it and say what to use."""

import sys
from collections.abc import Callable
from typing import Any, NoReturn

_PREFIX = "torchdwt.compat."
_DUAL_TREE = "Use DTCWTForward and DTCWTInverse, or torchdwt.dtcwt."
_PERIODIZATION = "For an orthogonal transform, use torchdwt.wavedec with mode='periodization'."
# By the last part of a name.
_ADVICE = {
    "test": "Run torchdwt's tests with pytest.",
    "version": "Use __version__, or torchdwt.__version__.",
    "_version": "Use __version__, or torchdwt.__version__.",
    "dwt_axis": "Use dwt with its axis argument.",
    "idwt_axis": "Use idwt with its axis argument.",
    "dwt_single": "Use dwt.",
    "idwt_single": "Use idwt.",
    "wavelets_learnable": "Use torchdwt.nn.LearnableWavelet.",
    "sparse_math": _PERIODIZATION,
    "construct_boundary_a": _PERIODIZATION,
    "construct_boundary_s": _PERIODIZATION,
    "swt_inverse": "Use torchdwt.swt2 and torchdwt.iswt2.",
    "lowlevel": _DUAL_TREE,
    "lowlevel2": _DUAL_TREE,
    "transform_funcs": _DUAL_TREE,
}
_OTHERWISE = (
    "If the package has it, use its public functions instead, or import it from the package "
    "itself. docs/migration.md lists the differences."
)


def _message(module: str, name: str) -> str:
    advice = _ADVICE.get(name, _OTHERWISE)
    return f"torchdwt's stand-in for {module.removeprefix(_PREFIX)} has no {name!r}. {advice}"


def attribute_error(module: str) -> Callable[[str], NoReturn]:
    """A `__getattr__` for the module of this name."""

    def refuse(name: str) -> NoReturn:
        raise AttributeError(_message(module, name))

    return refuse


class Finder:
    """Comes last in `sys.meta_path`, so it sees only the imports that are about to fail.

    Those include `from package import name`, which would hide the text of an `AttributeError`.
    """

    @staticmethod
    def find_spec(fullname: str, path: Any = None, target: Any = None) -> None:
        parent, _, name = fullname.rpartition(".")
        module = getattr(sys.modules.get(parent), "__name__", "")
        if module.startswith(_PREFIX):
            raise ModuleNotFoundError(_message(module, name))
