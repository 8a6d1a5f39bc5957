"""Refuse arithmetic outside I(...), which patsy reads as operations on terms, often silently."""

from collections.abc import Iterator
from typing import Any

import patsy
from patsy.parse_formula import parse_formula

_LEAVES = ("PYTHON_EXPR", "ZERO", "ONE", "NUMBER")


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
    if node.type != "+" and _terms(node) in (_terms(first), _terms(last)):
        return f"{node.type} only repeats a term"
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


def suspects(code: str) -> Iterator[tuple[str, tuple[str, ...]]]:
    """Each a / b, and each (a - 1) within a product: idioms for labels, but not for numbers."""
    waiting = [(side, False) for side in parse_formula(code).args]
    while waiting:
        node, is_nested = waiting.pop()
        waiting += [(child, is_nested or node.type not in "+-") for child in node.args]
        if node.type == "/" or (node.type == "-" and is_nested and node.args[-1].type == "ONE"):
            first = _last_operand(node)
            terms = _terms(first) | _terms(node.args[-1])
            yield _spell(node, first), tuple(f.code for term in terms for f in term.factors)


def _last_operand(node: Any) -> Any:
    """In a + b - c or a * b / c, the b: only the last of a chain can have been meant."""
    first = node.args[0]
    while first.type in (("+",) if node.type in "+-" else ("*", ":")) and node.type != "**":
        first = first.args[-1]
    return first
