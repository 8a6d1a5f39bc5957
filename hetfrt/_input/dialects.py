"""Spellings from R, Stata and fixest, each refused with the spelling that means the same here."""

import keyword
import re
from collections.abc import Hashable, Iterable

QUOTED = r"""'(?:\\.|[^'\\])*'|"(?:\\.|[^"\\])*\""""
_RECEIVED = (
    "Put the assignment in the formula, and name the treatment taken with received=, as in "
    "frt('y ~ z', data, received='d')."
)
_STATA_PREFIX = re.compile(r"\b(c|i|ib\d+|ibn)\.(\w+)")
_NUMPY = "log log10 log2 log1p exp expm1 sqrt sin cos tan tanh sign floor ceil mean median"
#: For a function of another language, what to write. {0} is its first argument.
_FUNCTIONS = {
    **{name: f"np.{name}({{0}})" for name in _NUMPY.split()},
    **dict.fromkeys(("factor", "as.factor", "as_factor", "as.character", "ordered"), "C({0})"),
    "i": "C({0}), or C({0}):x for slopes",
    **dict.fromkeys(
        ("strata", "block", "blocks", "absorb"),
        "'| {0}' at the formula's end, joining several with +",
    ),
    **dict.fromkeys(("as.numeric", "as.integer", "as.double"), "{0}.astype(float)"),
    **dict.fromkeys(("ns", "s", "rcs"), "cr({0}, df=4)"),
    **dict.fromkeys(("cluster", "vce"), "cluster='{0}' beside the formula"),
    "ln": "np.log({0})",
    "asinh": "np.arcsinh({0})",
    "relevel": "C({0}, Treatment(reference))",
    "poly": "{0} + I({0} ** 2), with a term for each power",
    "offset": "I(y - {0}) as the outcome",
    "ifelse": "np.where(condition, yes, no)",
    "pmax": "np.maximum({0}, ...)",
    "pmin": "np.minimum({0}, ...)",
    "cut": "pd.cut({0}, edges)",
    "interaction": "a:b",
    "Surv": "the time alone, and name the 0/1 column with event=, as in "
    "hetfrt.moderators('{0} ~ z * x', data, event='died'). Only that call takes censored times",
    "cbind": "one outcome at a time",
    "is.na": "an indicator as a column of the data",
}


def unquoted(code: str) -> str:
    """The code with its strings emptied."""
    return re.sub(QUOTED, '""', code)


def from_stata(code: str) -> str:
    plain = _STATA_PREFIX.sub(lambda m: m[2] if m[1] == "c" else f"C({m[2]})", code)
    return re.sub(r"\s*#\s*", ":", re.sub(r"\s*##\s*", " * ", plain))


def refuse_stata_interaction(before: str, comment: str, names: list[Hashable]) -> None:
    """A comment starts after a space, unless it goes on as Stata's interaction with a column."""
    found = re.match(r"(##\s*|#\s*(?=[ci]\.)|#)(?:[ci]\.)?(\w+)\s*($|[#+*:|)])", comment)
    if re.search(r"[\w)\]]$", before) or (found and found[2] in names and before.strip()):
        last = re.findall(r"[\w.]*(?:\([^()]*\))?\s*$", before)[0]
        term = last + re.findall(r"^(?:#+ *[\w.]*(?:\([^()]*\))?)+", comment)[0]
        raise ValueError(
            f"In {term!r}, # would start a comment, and the rest of the formula would be lost. For "
            f"Stata's interaction write {from_stata(term)}. For a comment, put spaces around one #."
        )


def refuse_stata_prefix(code: str, names: list[Hashable]) -> None:
    if (match := _STATA_PREFIX.fullmatch(code)) and match[2] in names:
        raise ValueError(f"{code!r} is Stata's notation. Write {from_stata(code)}.")


def refuse_foreign_symbols(model: str, after_bar: list[str]) -> None:
    for strata in map(unquoted, after_bar):
        if "^" in re.sub(r"\([^()]*\)", "", strata) and not re.search(r"\^\s*\d", strata):
            crossed = re.sub(r"\s*\^\s*", " + ", strata)
            raise ValueError(f"After the bar, cross variables with a plus, not ^: '| {crossed}'.")
    code = unquoted(" | ".join([model, *after_bar]))
    if quoted := re.search(r"`([^`]*)`", code):
        raise ValueError(f'Backticks are R\'s. Write Q("{quoted[1]}") for {quoted[0]}.')
    if len(re.findall(r"(?<!not)(?<!and)(?<!\bor)(?<=[\w)\]])\s*~", code)) > 1:
        raise ValueError(f"The formula has a second ~, as for an instrument. {_RECEIVED}")
    for pattern, advice in (
        (
            r"(?<![\w.)\]])\s*\(\s*[\w.]+\s*=\s*[\w. ]+\)",
            f"That is Stata's instrument. {_RECEIVED}",
        ),
        (
            r"[\w.)]*\s*\^\s*[\w.]*",
            "^ is Python's exclusive or. Write a power as I(x ** 2), and all pairs of terms as "
            "(a + b) ** 2.",
        ),
        (
            r"(?:^|(?<=[~+*:(|-]))\s*\.\s*(?![\w.])",
            "R's dot has no meaning here. Name each column.",
        ),
        (r"[\w.]+\s*%in%\s*[\w.]*", "Write nesting as a:b, and membership as I(x.isin([...]))."),
        (r"\w+\$\w+", "Name the column alone, without its frame."),
    ):
        if found := re.search(pattern, code):
            raise ValueError(f"The formula cannot be read at {found[0].strip()!r}. {advice}")


def refuse_unquoted_names(formula: str, names: Iterable[Hashable]) -> None:
    """A column such as x-ray would be read as two terms and an operator."""
    code = re.sub(r"\s#.*", "", unquoted(formula))
    for name in names:
        is_awkward = isinstance(name, str) and re.fullmatch(
            r"\w[\w.]*([-/ ][\w.]+)+|[^\W\d][\w.]*\.([.\d][\w.]*)?", name
        )
        if is_awkward and re.search(rf"(?<![\w.`]){re.escape(str(name))}(?![\w.`(])", code):
            raise ValueError(
                f'The formula would split the column {name!r} into several terms. Write Q("{name}")'
                ", or put spaces around the operator if one is meant."
            )


def advice_on_functions(code: str) -> str:
    """Sentences on each function in the code that belongs to another language."""
    calls = re.findall(r"(?<![\w.])([\w.]+)\s*\((?=((?:[^(),]|\([^()]*\))*))", unquoted(code))
    return "".join(
        f" For {name}(...), write {_FUNCTIONS[name].format(argument.strip())}."
        for name, argument in calls
        if name in _FUNCTIONS
    )


def advice_on_keywords(code: str) -> str:
    words = [word for word in re.findall(r"\w+", unquoted(code)) if keyword.iskeyword(word)]
    if not words:
        return ""
    name = next(found for found in re.findall(r"[\w.]+", code) if words[0] in found.split("."))
    return f' {words[0]!r} is a Python keyword: write the column as Q("{name}").'
