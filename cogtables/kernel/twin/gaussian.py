"""The `gaussian` chart: the mixture of one component, with its own limits on `xg2`."""

import numpy as np

from ...charts.grid import Arrays
from ...charts.hit import Hit, Values
from ...charts.terms import NORMAL
from .mixture import summed_cdf, summed_logpdf
from .values import SLACK

LAWS = [NORMAL] * 3


def logpdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    ratio, _ = arrays["chart/domain"] * (1 + SLACK)
    alike = (hit.sigma1 <= ratio * hit.sigma3) & (hit.sigma3 <= ratio * hit.sigma1)
    value = summed_logpdf(arrays, LAWS, estimator, hit)
    return np.where(alike, value, np.nan) if estimator == "xg2" else value


def cdf(arrays: Arrays, estimator: str, hit: Hit) -> Values:
    _, min_sum = arrays["chart/domain"] * (1 - SLACK)
    right, left = (p.a1 + p.a2 >= min_sum * np.hypot(p.sigma1, 1) for p in (hit, hit.mirror))
    value = summed_cdf(arrays, LAWS, estimator, hit)
    return np.where(right & left, value, np.nan) if estimator == "xg2" else value
