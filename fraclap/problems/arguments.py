"""Checks of single arguments of `Problem`."""

import math
from collections.abc import Mapping, Sequence
from typing import Any

import numpy as np

from fraclap.checks import finite_array, non_negative_number, order, positive_number
from fraclap.errors import InputError
from fraclap.geometry.domain import Domain
from fraclap.operators.varying_order import VaryingOrder
from fraclap.problems.fields import ADD_TIME, Constant, as_field
from fraclap.problems.terms import KEYWORD_TERMS, LinearTerm, Term


def checked_noise(diffusion: float, intensity: float) -> tuple[float, float]:
    diffusion, intensity = (
        non_negative_number("diffusion", diffusion),
        non_negative_number("intensity", intensity),
    )
    if not (diffusion or intensity):
        raise InputError(
            "intensity must be positive unless there is diffusion: without noise, u is not defined"
        )
    return diffusion, intensity


def order_field(
    alpha: Any, domain: Domain, parameters: Mapping[str, float], first: int = 1
) -> Constant | VaryingOrder:
    """Returns the order as a checked field in this domain."""
    if not (isinstance(alpha, str) or callable(alpha) or hasattr(alpha, "free_symbols")):
        return Constant(order(alpha))
    given = alpha.inner[0] if isinstance(alpha, VaryingOrder) else alpha
    field = as_field("alpha", given, domain.d, math.nan, parameters=parameters, first=first)
    if isinstance(field, Constant):
        return Constant(order(field.value), field.formula)
    is_same = isinstance(alpha, VaryingOrder) and alpha.domain is domain and field is given
    return alpha if is_same else VaryingOrder(field, domain)


def order_value(field: Constant | VaryingOrder) -> Any:
    """Returns a number, or a `VaryingOrder`."""
    return field.value if isinstance(field, Constant) else field


def checked_terms(terms: Sequence[Term], domain: Domain) -> Sequence[Term]:
    if not isinstance(terms, Sequence) or not all(
        isinstance(each, Term) and hasattr(each, "name") for each in terms
    ):
        raise InputError(f"terms must be a list of Terms, each with a `name`, got {terms!r}")
    for term in terms:
        if isinstance(term, KEYWORD_TERMS):
            raise InputError(
                f"the term {term.name} has arguments of its own in Problem: leave it out of terms"
            )
        if isinstance(term, LinearTerm):
            points = domain.sample_interior(256, np.random.default_rng(0))
            for weights, y in term.stencil(points, None):
                finite_array(f"the weights of the term {term.name}", weights)
                if np.shape(y) != points.shape or (domain.signed_distance(y) > domain.resolution).any():
                    raise InputError(
                        f"the stencil of the term {term.name} must give points (n, d) in the domain"
                    )
    return tuple(terms)


def last_time(initial: object, T: float | None, beta: float) -> float | None:
    if initial is None and T is None:
        if beta != 1:
            raise InputError(f"beta = {beta:g} is the order in time, but the problem is steady: {ADD_TIME}")
        return None
    if initial is None:
        raise InputError(f"T = {T!r} needs `initial` too, which is u at t = 0")
    if T is None:
        raise InputError("`initial` needs T too, which is the last time")
    return positive_number("T", T)
