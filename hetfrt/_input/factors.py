"""Find the columns that a factor uses, and evaluate it on the rows kept."""

import ast
import inspect
import numbers
from collections.abc import Hashable, Mapping
from typing import Any

import numpy as np
import pandas as pd
import patsy
import patsy.builtins

from hetfrt._input.frame import Frame, refuse_numbers_as_text, standardize


def capture_environment(eval_env: Any) -> patsy.EvalEnvironment:
    """The namespace of the code that called the public function that calls this one."""
    if isinstance(eval_env, Mapping):
        environment = patsy.EvalEnvironment([eval_env])
    elif eval_env is None or isinstance(eval_env, numbers.Integral | patsy.EvalEnvironment):
        environment = patsy.EvalEnvironment.capture(eval_env or 0, reference=2)
    else:
        raise TypeError("eval_env must be a stack depth, a dict or a patsy.EvalEnvironment.")
    builtins = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}
    return environment.with_outer_namespace({**builtins, "np": np})


class Factor(ast.NodeTransformer):
    """One piece of Python code in a formula.

    Columns are renamed in the code, so that a column called ``C`` or ``center`` hides neither
    the function of that name nor the other way round.
    """

    def __init__(self, code: str, frame: Frame, environment: patsy.EvalEnvironment) -> None:
        self.code = code
        self.columns: list[Hashable] = []
        self._frame = frame
        self._environment = environment
        self._tree = self.visit(ast.parse(code, mode="eval").body)
        is_stranger = isinstance(self._tree, ast.Name) and not self.columns
        if is_stranger and not np.ndim(environment.namespace.get(code)):
            raise frame.unknown(code)

    def visit_Call(self, node: ast.Call) -> ast.AST:
        function = node.func
        if isinstance(function, ast.Name):
            if function.id == "Q" and node.args and isinstance(node.args[0], ast.Constant):
                return self._placeholder(self._frame.require(node.args[0].value, "Q(...)"))
        elif not self._is_module_function(function):
            node.func = self.visit(function)
        node.args = [self.visit(argument) for argument in node.args]
        node.keywords = [self.visit(keyword) for keyword in node.keywords]
        return node

    def visit_Attribute(self, node: ast.Attribute) -> ast.AST:
        """Data from R has names with dots in them."""
        column = self._frame.find(ast.unparse(node))
        return self.generic_visit(node) if column is None else self._placeholder(column)

    def visit_Name(self, node: ast.Name) -> ast.AST:
        column = self._frame.find(node.id)
        if column is not None:
            return self._placeholder(column)
        value = self._environment.namespace.get(node.id)
        if hasattr(value, "columns") and len(value) == self._frame.length:
            raise ValueError(
                f"The term {self.code!r} takes values from the frame {node.id!r}, which would not "
                "follow the rows kept. Put the columns in data, and name them directly."
            )
        is_vector = isinstance(value, list) or getattr(value, "ndim", None) == 1
        if is_vector and len(value) == self._frame.length:
            self._frame.add(node.id, value)
            return self._placeholder(node.id)
        return node

    def _is_module_function(self, node: ast.AST) -> bool:
        owner = getattr(getattr(node, "value", None), "id", None)
        return owner is not None and inspect.ismodule(self._environment.namespace.get(owner))

    def _placeholder(self, column: Hashable) -> ast.Name:
        if column not in self.columns:
            self.columns.append(column)
        return ast.Name(f"_column{self.columns.index(column)}", ast.Load())

    @property
    def is_column(self) -> bool:
        """Whether this is a column as it stands, quoted or not."""
        return isinstance(self._tree, ast.Name) and bool(self.columns)

    @property
    def names_column(self) -> bool:
        """Whether this is a column as it stands, or in a plain ``C(...)``."""
        return self.is_column or ast.unparse(self._tree) == "C(_column0)"

    def evaluate(self, columns: Mapping[Hashable, pd.Series], size: int) -> Any:
        """A Series, a two-dimensional array, or what patsy's ``C`` returns."""
        if self.is_column:
            return columns[self.columns[0]]
        value = self._run(
            {f"_column{i}": columns[name].copy() for i, name in enumerate(self.columns)}
        )
        shape = np.shape(contents(value))
        if len(shape) not in (1, 2) or shape[0] != size:
            raise ValueError(
                f"The term {self.code!r} has shape {shape}, but {size:,} rows are in the analysis. "
                "Build it from columns of the data, so that it follows the rows kept."
            )
        if contents(value) is not value:
            if isinstance(getattr(value.data, "dtype", None), pd.CategoricalDtype):
                value.data = pd.Series(value.data).cat.remove_unused_categories()
            return value
        if len(shape) == 2 and shape[1] > 1:
            return value.reset_index(drop=True) if isinstance(value, pd.DataFrame) else value
        value = pd.Series(np.asarray(value)[:, 0] if len(shape) == 2 else value)
        return value if value.isna().any() else standardize(value)

    def _run(self, data: dict[str, pd.Series]) -> Any:
        factor = patsy.EvalFactor(ast.unparse(self._tree))
        state: dict[str, Any] = {}
        try:
            # Values that are not finite are reported by the caller, with the term's name.
            with np.errstate(all="ignore"):
                for stage in range(factor.memorize_passes_needed(state, self._environment)):
                    factor.memorize_chunk(state, stage, data)
                    factor.memorize_finish(state, stage)
                return factor.eval(state, data)
        except Exception as error:
            cause = error.__cause__ or error
            if isinstance(cause, NameError) and f"{cause.name}(" not in self.code:
                raise self._frame.unknown(cause.name) from None
            for name, column in zip(self.columns, data.values(), strict=True):
                refuse_numbers_as_text(name, column)
            raise ValueError(
                f"The term {self.code!r} cannot be evaluated: {type(cause).__name__}: {cause}"
            ) from cause


def contents(value: Any) -> Any:
    """The data inside what patsy's ``C`` returns; any other value as it is."""
    return value.data if hasattr(value, "contrast") and hasattr(value, "levels") else value
