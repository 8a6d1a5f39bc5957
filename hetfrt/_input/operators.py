"""Refuse arithmetic outside I(...), which patsy reads as operations on terms, often silently."""

from collections.abc import Iterator
from typing import Any, NamedTuple

import patsy
from patsy.parse_formula import parse_formula

_LEAVES = ("PYTHON_EXPR", "ZERO", "ONE", "NUMBER")


class Suspect(NamedTuple):
    """An operation on terms that was meant as arithmetic, if its factors hold numbers."""

    shown: str
    factors: tuple[str, ...]
    #: With at most this many values a number may stand for a label, and the operation make sense.
    as_label: int


def check_operators(code: str) -> None:
    """``code`` is what stands before the bar, or after it."""
    *left, right = parse_formula(code).args
    if left and left[0].type not in _LEAVES:
        outcome = code.split("~")[0].strip()
        several = "is several columns" if left[0].type == "+" else "is not read as arithmetic"
        raise ValueError(
            f"The outcome {outcome!r} {several}, since operators in a formula join terms. Write "
            f"I({outcome}) to compute it, or test one outcome at a time."
        )
    _check(right)


def _check(node: Any) -> None:
    if node.type in _LEAVES:
        return
    for child in node.args:
        _check(child)
    if reason := _idle(node):
        shown = _spell(node, _last_operand(node)).replace(" : ", " * ")
        raise ValueError(
            f"In {shown!r}, {reason}: operators in a formula join terms. For arithmetic write "
            f'I({shown}), and quote a column that has one in its name, as in Q("x-ray").'
        )


def _idle(node: Any) -> str | None:
    """Why an operator does nothing to the terms, so that it must have been meant as arithmetic."""
    first, last = node.args[0], node.args[-1]
    if node.type == "**":
        is_crossing = last.type in ("ONE", "NUMBER") and last.token.extra.isdigit()
        return None if is_crossing and len(_terms(first)) > 1 else "** is not a power"
    if "NUMBER" in (first.type, last.type):
        return "the number is not a term"
    if node.type == "-":
        if last.type in ("ZERO", "ONE"):
            return None
        present = _terms(first) if len(node.args) > 1 else set()
        return None if present & _terms(last) else "the minus removes no term"
    return None


def _spell(node: Any, first: Any = None) -> str:
    if node.type in _LEAVES:
        return node.token.extra

    def part(child: Any) -> str:
        return _spell(child) if child.type in _LEAVES else f"({_spell(child)})"

    if len(node.args) == 1:
        return node.type + part(node.args[0])
    return f"{part(first or node.args[0])} {node.type} {part(node.args[1])}"


def _terms(node: Any) -> set[Any]:
    return set(patsy.desc.Evaluator().eval(node).terms)


def suspects(code: str) -> Iterator[Suspect]:
    """Each a / b, a * a, and (a - 1) within a product: fine for labels, but not for numbers."""
    waiting = [(side, False) for side in parse_formula(code).args]
    while waiting:
        node, is_nested = waiting.pop()
        waiting += [(child, is_nested or node.type not in "+-") for child in node.args]
        if len(node.args) < 2:
            continue
        (first, last), operand = node.args, _last_operand(node)
        shown = _spell(node, operand).replace(" : ", " * ")
        if node.type == "/":
            yield Suspect(shown, tuple(_factors(operand) | _factors(last)), 2)
        elif node.type == "-" and is_nested and last.type == "ONE" and operand is first:
            yield Suspect(shown, tuple(_factors(first)), 0)
        elif node.type in ("*", ":") and _terms(node) in (_terms(first), _terms(last)):
            yield from (Suspect(shown, (code,), 2) for code in _factors(first) & _factors(last))


def _factors(node: Any) -> set[str]:
    return {factor.code for term in _terms(node) for factor in term.factors}


def _last_operand(node: Any) -> Any:
    """In a + b - c or a * b / c, the b: only the last of a chain can have been meant."""
    first = node.args[0]
    while first.type in (("+",) if node.type in "+-" else ("*", ":")) and node.type != "**":
        first = first.args[-1]
    return first
