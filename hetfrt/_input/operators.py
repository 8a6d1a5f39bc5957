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
    _check(right, is_nested=False)


def _check(node: Any, is_nested: bool) -> None:
    if node.type in _LEAVES:
        return
    for child in node.args:
        _check(child, is_nested or node.type not in "+-")
    if reason := _idle(node, is_nested):
        # A sum holds all the terms before this one, and only the last can have been meant.
        first = node.args[0]
        while node.type in "+-" and first.type == "+":
            first = first.args[-1]
        shown = _spell(node, first)
        raise ValueError(
            f"In {shown!r}, {reason}: operators in a formula join terms. For arithmetic write "
            f'I({shown}), and quote a column that has one in its name, as in Q("x-ray").'
        )


def _idle(node: Any, is_nested: bool) -> str | None:
    """Why an operator does nothing to the terms, so that it must have been meant as arithmetic."""
    first, last = node.args[0], node.args[-1]
    if node.type == "**":
        is_crossing = last.type in ("ONE", "NUMBER") and last.token.extra.isdigit()
        return None if is_crossing and len(_terms(first)) > 1 else "** is not a power"
    if "NUMBER" in (first.type, last.type):
        return "the number is not a term"
    if node.type == "-":
        if last.type in ("ZERO", "ONE"):
            return "the minus removes no term" if is_nested else None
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


def divisions(code: str) -> Iterator[tuple[str, str]]:
    """The pairs of single factors around a slash, which nests them and does not divide."""
    waiting = [parse_formula(code)]
    while waiting:
        node = waiting.pop()
        waiting += node.args
        if node.type == "/":
            first = node.args[0]
            while first.type in ("*", ":"):
                first = first.args[-1]
            if first.type == node.args[1].type == "PYTHON_EXPR":
                yield first.token.extra, node.args[1].token.extra
