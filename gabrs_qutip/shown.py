"""How values show themselves: a short repr, a table in a notebook, and a picture.

The tables and pictures belong to the display layer, which knows every value. This is the one place
that reaches up to it, and only when something is shown.
"""

from __future__ import annotations

import inspect
from collections.abc import Mapping
from dataclasses import MISSING, fields, is_dataclass
from importlib import import_module
from typing import TYPE_CHECKING, Any, ClassVar

import numpy as np

from gabrs_qutip.equality import same_values

if TYPE_CHECKING:
    from matplotlib.axes import Axes

_LONGEST = 70  # Characters for one field. A value that needs more is only named.
_MOST_NUMBERS = 3


class Shown:
    """Its repr has the attributes in ``_brief``, or else its fields, unless at their defaults."""

    __slots__ = ()
    _brief: ClassVar[tuple[str, ...]] = ()

    def __init_subclass__(cls) -> None:
        # A dataclass writes a repr of its own, unless the class itself has one. So does a user's.
        if "__repr__" not in vars(cls) and cls.__module__.startswith(__package__):
            cls.__repr__ = cls.__repr__  # type: ignore[method-assign]
        super().__init_subclass__()

    def __repr__(self) -> str:
        parts = (f"{name}={brief(value)}" for name, value in telling_fields(self).items())
        return f"{type(self).__name__}({', '.join(parts)})"

    def _repr_html_(self) -> str | None:
        html: str | None = import_module("gabrs_qutip.display.notebook").as_html(self)
        return html


class Drawn(Shown):
    __slots__ = ()

    def plot(self, ax: Axes | None = None) -> Axes:
        """Draw its natural picture, with frequencies in Hz.

        Args:
            ax: Where to draw. Without it, a new figure is made, which a notebook shows at the end
                of the cell. It does not belong to pyplot: save it by ``ax.figure.savefig``.

        Returns:
            The axes.
        """
        return draw(self, ax)


def draw(value: object, ax: Axes | None, *choices: object) -> Axes:
    drawn: Axes = import_module("gabrs_qutip.display.pictures").drawn(value, ax, *choices)
    return drawn


def telling_fields(value: Any) -> dict[str, Any]:
    own = fields(value) if is_dataclass(value) else ()
    defaults = {name: p.default for name, p in inspect.signature(type(value)).parameters.items()}
    defaults |= {f.name: f.default_factory() for f in own if f.default_factory is not MISSING}
    names = value._brief or [f.name for f in own if f.repr and not f.name.startswith("_")]
    given = {name: getattr(value, name) for name in names}
    return {
        name: part
        for name, part in given.items()
        if name not in defaults or not _is_default(part, defaults[name])
    }


def _is_default(value: Any, default: Any) -> bool:
    if isinstance(default, str):  # It may name the value, as for a shape or a variant.
        return isinstance(name := getattr(value, "name", value), str) and name == default
    return type(value).__module__.split(".")[0] != "qutip" and same_values(value, default)


def brief(value: Any) -> str:
    """Numbers to six digits, and anything long by its kind and size."""
    if isinstance(value, np.ndarray | np.generic) and value.ndim == 0:
        value = value.item()
    if isinstance(value, float):
        return f"{value:.6g}"
    if isinstance(value, np.ndarray):
        if value.ndim > 1 or value.size > _MOST_NUMBERS:
            return f"<array {'×'.join(map(str, value.shape))}>"
        value = value.tolist()
    if isinstance(value, Mapping):
        text = f"{{{', '.join(f'{key!r}: {brief(item)}' for key, item in value.items())}}}"
    elif isinstance(value, list | tuple):
        text = ", ".join(map(brief, value[:20])).join("[]" if isinstance(value, list) else "()")
    elif isinstance(value, str):
        return repr(value if len(value) <= _LONGEST else f"{value[: _LONGEST - 1]}…")
    elif callable(value) and hasattr(value, "__name__"):
        text = value.__name__
    else:
        text = repr(value)
    if len(text) <= _LONGEST and "\n" not in text:
        return str(text)
    if isinstance(value, Mapping | list | tuple):
        return f"<{len(value)} items>"
    first = text.partition(", ")[0] if isinstance(value, Shown) else ""
    is_closed = first.count("(") == 1 and len(first) < _LONGEST and not {*"[{"} & {*first}
    return f"{first}, …)" if is_closed else f"{type(value).__name__}(…)"
