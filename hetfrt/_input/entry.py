"""What happens at the call of a public function, before its formula is read."""

import functools
import numbers
from collections.abc import Callable, Mapping
from typing import Any, ParamSpec, TypeVar

import numpy as np
import patsy
import patsy.builtins

Arguments = ParamSpec("Arguments")
Returned = TypeVar("Returned")

BUILTINS = {name: getattr(patsy.builtins, name) for name in patsy.builtins.__all__}


def entry_point(function: Callable[Arguments, Returned]) -> Callable[Arguments, Returned]:
    """Answer ``weights=``, which statsmodels' users will try, with the reason it is not taken."""

    @functools.wraps(function)
    def checked(*arguments: Arguments.args, **options: Arguments.kwargs) -> Returned:
        if options.pop("weights", None) is not None:
            raise ValueError(
                "hetfrt takes no sampling weights. Its inference rests on the random assignment, "
                "and is about the units in the experiment, however they were sampled: an effect "
                "that is the same for each of them is the same under any weights. For unequal "
                "chances of treatment, put the strata after the bar, or use "
                "design=hetfrt.designs.Bernoulli(p). If a row stands for several units, repeat it."
            )
        return function(*arguments, **options)

    return checked


def capture_environment(eval_env: Any) -> patsy.EvalEnvironment:
    """The namespace of the code that called the ``entry_point`` that calls this."""
    if isinstance(eval_env, Mapping):
        environment = patsy.EvalEnvironment([eval_env])
    elif eval_env is None or isinstance(eval_env, numbers.Integral | patsy.EvalEnvironment):
        environment = patsy.EvalEnvironment.capture(eval_env or 0, reference=3)
    else:
        raise TypeError("eval_env must be a stack depth, a dict or a patsy.EvalEnvironment.")
    return environment.with_outer_namespace({**BUILTINS, "np": np})
