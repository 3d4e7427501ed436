"""The `mixture` chart: weighted sums of the formulas for normal noise."""

from functools import reduce
from itertools import product

import numpy as np

from ...charts.grid import Arrays
from ...charts.hit import Hit, Values, line
from ...charts.terms import laws_of, lesser_sums, term_of, terms
from .branch import Branch, closed_form, exact_form, right_branch
from .gaussian_cdf import gaussian_cdf
from .normal import mean_size, normal_cdf, phi
from .values import log_add

# The closed forms that stand are together off by at most this part of the density.
HARMLESS = 3e-8
RIVALS = 3  # so many components of a branch's other neighbour are taken at once


def logpdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    return summed_logpdf(arrays, laws_of(arrays), estimator, hit)


def cdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    laws = laws_of(arrays)
    value = summed_cdf(arrays, laws, estimator, hit)
    if estimator != "xg2":
        return value
    _, min_sum = arrays["chart/domain"]
    negative = np.zeros_like(value)
    for weight, term in terms(laws, estimator, hit):
        means, spreads = lesser_sums(term)
        negative += weight * normal_cdf(-(means / spreads).max(axis=0))
    return np.where(negative <= normal_cdf(np.array([-min_sum])), value, np.nan)


def summed_logpdf(arrays: Arrays, laws: list[Values], estimator: str, hit: Hit) -> Values:
    if estimator == "xg2":
        return np.where(_in_range(hit), _xg2_logpdf(arrays, laws, hit), np.nan)
    total = np.full_like(hit.x, -np.inf)
    for weight, term in terms(laws, estimator, hit):
        t, h, rate, _ = line(term.as_xg3(estimator))
        total = log_add(total, np.log(weight * rate * phi(0.0) * mean_size(h)) - t * t / 2)
    return np.where(_in_range(hit), total, np.nan)


def summed_cdf(arrays: Arrays, laws: list[Values], estimator: str, hit: Hit) -> Values:
    parts = (w * gaussian_cdf(arrays, estimator, term) for w, term in terms(laws, estimator, hit))
    return np.where(_in_range(hit), sum(parts), np.nan)


def _xg2_logpdf(arrays: Arrays, laws: list[Values], hit: Hit) -> Values:
    """A branch keeps its closed form if that is harmless beside the sum so far, so the branches
    come in the kernel's order: in groups that share a line of the hit, and one of its mirror."""
    one, two, three = laws
    allowed = np.log(HARMLESS / (2 * len(one) * len(two) * len(three)))
    total = np.full(np.shape(hit.x), -np.inf)
    most = max(len(one), len(three))
    for seed, near, start in product(two, range(most), range(0, most, RIVALS)):
        group = [
            term_of(side, own[near], seed, rival)
            for side, own, other in ((hit, one, three), (hit.mirror, three, one))
            for rival in other[start : start + RIVALS]
            if near < len(own)
        ]
        branches = [right_branch(term) for _, term in group]
        branches = [
            branch._replace(log_front=branch.log_front + np.log(weight))
            for branch, (weight, _) in zip(branches, group, strict=True)
        ]
        closed = [closed_form(branch) for branch in branches]
        least = reduce(np.logaddexp, (value.real for value, _ in closed), total.real)
        for branch, (value, error) in zip(branches, closed, strict=True):
            read = error - least > allowed
            value[read] = exact_form(arrays, Branch._make(v[read] for v in branch))
            total = log_add(total, value)
    return total


def _in_range(hit: Hit) -> Values:
    """Where no square or product overflows."""
    least, most = np.minimum(hit.sigma1, hit.sigma3), np.maximum(hit.sigma1, hit.sigma3)
    return (least > 1e-9) & (most < 1e9) & (abs(hit.a1) + abs(hit.a2) + abs(hit.a3) < 1e101)
