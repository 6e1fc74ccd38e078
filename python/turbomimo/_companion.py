# SPDX-License-Identifier: GPL-3.0-or-later
"""What the block definitions in grc/ need, and Companion's YAML cannot say."""

import re
import sys
import warnings
from collections.abc import Callable, Iterator
from typing import Any
from weakref import WeakKeyDictionary

from ._base.arguments import SymbolMapWarning

_NAME = re.compile(r"(?<![\w.])[A-Za-z_]\w*")
_QUOTED = re.compile(r"'[^']*'|\"[^\"]*\"")
_UNMAPPED = " (symbol map not followed)"
_said: WeakKeyDictionary[Any, set[str]] = WeakKeyDictionary()
"""The warnings given for each open flowgraph, which is reviewed many times at each edit."""


def adjust(setter: Callable[..., object], *values: Any) -> bool:
    """Calls a block's setter. If it refuses the value, says why and returns False.

    Qt ends the process when a slider's callback raises, so sliders go through this.
    """
    try:
        setter(*values)
    except (ValueError, TypeError, RuntimeError, OverflowError) as error:
        print(f"turbomimo: the setting stays as it was: {error}", file=sys.stderr, flush=True)
        return False
    return True


def warn_fixed(fmt: object, _variables: Callable[[], object]) -> None:
    """Generated code calls this when a program sets a variable that a format uses."""
    print(
        f"turbomimo: a format cannot change once the flowgraph is built; it stays {fmt!r}",
        file=sys.stderr,
        flush=True,
    )


def review_format(block: Any) -> None:
    """Companion calls this with a Frame Format block, each time the flowgraph is edited."""
    _name_new(block)
    _warn_of_controls(block, "fmt")
    with warnings.catch_warnings(record=True) as caught:
        warnings.simplefilter("always", UserWarning)
        problems = list(_refused(block))
    for problem in problems:
        if problem not in block.get_error_messages():
            block.add_error_message(problem)
    for warning in caught if block.enabled else ():
        if issubclass(warning.category, UserWarning):
            _say_once(block, f"'{block.name}': {warning.message}")
        if warning.category is SymbolMapWarning and _UNMAPPED not in block.label:
            block.label += _UNMAPPED


def review_tones(block: Any) -> None:
    """The same for an OFDM Format block."""
    _warn_of_controls(block, "ofdm")


def _name_new(block: Any) -> None:
    """Companion names a new block after its type, but the other blocks expect `fmt`."""
    blocks = block.parent_flowgraph.blocks
    if not re.fullmatch(rf"{block.key}_\d+", block.name) or any(b.name == "fmt" for b in blocks):
        return
    others = (param for other in blocks if other is not block for param in other.params.values())
    if not any(block.name in str(param.value) for param in others):
        block.params["id"].set_value("fmt")


def _controls_behind(param: Any, variables: dict[str, Any], seen: set[str]) -> Iterator[str]:
    """The widgets and probes that a parameter follows, through any number of variables."""
    if param.key in ("id", "comment") or param.is_enum():
        return
    for name in _NAME.findall(_QUOTED.sub("", str(param.value))):
        if name in seen or name not in variables:
            continue
        seen.add(name)
        variable = variables[name]
        if "gui_hint" in variable.params or variable.key == "variable_function_probe":
            yield name
        else:
            for inner in variable.params.values():
                yield from _controls_behind(inner, variables, seen)


def _controlled(block: Any, key: str) -> Iterator[tuple[Any, str]]:
    """Each control that this format, or the choice of a format, follows; and where it does."""
    blocks = list(block.parent_flowgraph.iter_enabled_blocks())
    variables = {b.name: b for b in blocks if b.is_variable and b.key != block.key}
    # A chooser may also stand between whole formats and the blocks that use them.
    uses = [b.params[key] for b in blocks if "turbomimo" in b.key and key in b.params]
    seen: set[str] = set()
    for param in (*block.params.values(), *uses) if block.enabled else ():
        for control in _controls_behind(param, variables, seen):
            yield param, control


def _warn_of_controls(block: Any, key: str) -> None:
    """In the block's title, and once on the console. Companion has no warning of its own kind."""
    followed = list(_controlled(block, key))
    names = ", ".join(control for _, control in followed)
    block.label = type(block).label + (f" (will not follow {names})" if followed else "")
    for param, control in followed:
        warning = (
            f"{param.name} of '{param.parent_block.name}' will not follow the control '{control}', "
            "and keeps its first value: a format cannot change while the flowgraph runs."
        )
        _say_once(block, warning)


def _say_once(block: Any, warning: str) -> None:
    from gnuradio.grc.core import Messages  # noqa: PLC0415  (flowgraphs run without Companion)

    said = _said.setdefault(block.parent_flowgraph, set())
    if warning not in said:
        said.add(warning)
        Messages.send_warning(warning)


def _refused(block: Any) -> Iterator[str]:
    """One error for a wrong format. A stand-in keeps the blocks that use it from adding theirs."""
    block.value = type(block).value
    flowgraph = block.parent_flowgraph
    try:
        flowgraph.evaluate(block.value, flowgraph.namespace | block.namespace)
    except Exception as error:  # the parameters are the user's own Python
        streams = block.params["streams"].get_evaluated()
        block.value = f"turbomimo.frame_format({streams if streams in range(1, 9) else 1})"
        yield str(error)
