import dataclasses
import math

import pytest

import boundwise as bw
from boundwise.cli._logz_display import report


@pytest.mark.parametrize(
    ("lower", "estimate", "upper", "text"),
    [
        (-30.0, -20.0, 18.0, "about -20.0000"),
        (-30.0, 18.0, 18.0, "no estimate yet"),
        (-30.0, -30.0, 18.0, "no estimate yet"),
        (-math.inf, 18.0, 18.0, "no estimate yet"),
        (-math.inf, math.inf, math.inf, "no estimate yet"),
        (1.0, 1.01, 1.01, "about 1.0050"),
    ],
)
def test_an_end_of_the_interval_is_never_printed_as_the_estimate(lower, estimate, upper, text):
    bounds = {"lower": lower, "estimate": estimate, "upper": upper, "certain": (lower, upper)}
    result = dataclasses.replace(bw.log_partition(bw.Model([2], [])), exact=False, stopped="time", **bounds)
    assert text in report(result).splitlines()[0]
