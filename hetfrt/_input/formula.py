"""Split a formula into outcome, right-hand terms and strata, without looking at data."""

import ast
import re
from dataclasses import dataclass
from functools import lru_cache

import patsy

#: A term is the code of its factors: ``z:np.log(x)`` is ``("z", "np.log(x)")``.
Term = tuple[str, ...]

_TOKEN = re.compile(r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*"|\#[^\n]*|\s+|.""", re.DOTALL)
_EXAMPLE = "as in 'y ~ z * w + x | stratum'"


@dataclass(frozen=True)
class Formula:
    text: str
    outcome: str
    terms: tuple[Term, ...]
    strata: tuple[str, ...]

    @property
    def factors(self) -> list[str]:
        """The factors between the tilde and the bar, in order of appearance."""
        return list(dict.fromkeys(factor for term in self.terms for factor in term))


def parse_formula(formula: str) -> Formula:
    if not isinstance(formula, str):
        raise TypeError(
            f"formula must be a string, {_EXAMPLE}, not {type(formula).__name__}. "
            "The formula comes first, then the data."
        )
    return _parse(formula)


@lru_cache(maxsize=64)
def _parse(formula: str) -> Formula:
    model, *after_bar = _split_at_bars(formula)
    if len(after_bar) > 1:
        raise ValueError(
            f"The formula has {len(after_bar)} bars, and may have one. "
            "Cross several strata variables with a plus, as in 'y ~ z | site + wave'."
        )
    left, right = _terms(model)
    if not left:
        raise ValueError(f"The formula {formula!r} has no outcome. Write it {_EXAMPLE}.")
    if len(left) > 1 or len(left[0]) > 1:
        raise ValueError(
            f"The outcome {model.split('~')[0].strip()!r} is several columns. Test one outcome "
            "at a time, or combine them with I(...), as in 'I(read + math) ~ z'."
        )
    if not right:
        raise ValueError(f"The formula {formula!r} has no treatment. Write it {_EXAMPLE}.")
    strata = _strata(after_bar[0]) if after_bar else ()
    return Formula(" | ".join([model, *after_bar]), left[0][0], right, strata)


def _split_at_bars(formula: str) -> list[str]:
    """Cut at the bars that stand outside brackets and quotes, and put each part on one line."""
    parts, depth = [""], 0
    for token in _TOKEN.findall(formula):
        depth += (token in ("(", "[", "{")) - (token in (")", "]", "}"))
        if token == "|" and depth == 0:
            parts.append("")
        elif not token.startswith("#"):
            parts[-1] += " " if token.isspace() else token
    return [part.strip() for part in parts]


def _terms(code: str) -> tuple[tuple[Term, ...], ...]:
    """The terms on each side of the tilde, without intercepts."""
    try:
        description = patsy.ModelDesc.from_formula(code)
    except patsy.PatsyError as error:
        raise ValueError(f"The formula cannot be read: {error}") from None
    return tuple(
        tuple(tuple(_checked(f.code) for f in term.factors) for term in side if term.factors)
        for side in (description.lhs_termlist, description.rhs_termlist)
    )


def _checked(code: str) -> str:
    try:
        node = ast.parse(code, mode="eval").body
    except SyntaxError:
        raise ValueError(
            f"The term {code!r} cannot be read. Join terms with +, * or :, and quote a column "
            'name that has spaces or punctuation, as in Q("test score").'
        ) from None
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitOr):
        raise ValueError(
            f"The bar in {code!r} is inside parentheses. Strata go last, {_EXAMPLE}; "
            "for a logical or, write I(a | b)."
        )
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.BitXor):
        raise ValueError(f"In {code!r}, ^ is Python's exclusive or. Write a power as I(x ** 2).")
    return code


def _strata(code: str) -> tuple[str, ...]:
    left, right = _terms(code)
    if left or not right:
        raise ValueError(f"The bar must be followed by the strata variables, {_EXAMPLE}.")
    return tuple(dict.fromkeys(factor for term in right for factor in term))
