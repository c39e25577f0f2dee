from itertools import combinations

import numpy as np
import pytest

from sunbid.reports.kit import AMBER, BLUE, MIST, NAVY, RUST
from sunbid.reports.kit.palette import LINES

# How much red, green and blue each count towards lightness. The shares of the colour-blind are approximate.
EYES = {"grey print": (0.213, 0.715, 0.072), "protanopia": (0.11, 0.82, 0.07), "deuteranopia": (0.29, 0.64, 0.07)}


def lightness(colour, weights):
    """CIE L*, from 0 for black to 100 for white."""
    linear = ((np.array(list(bytes.fromhex(colour[1:]))) / 255 + 0.055) / 1.055) ** 2.4
    return 116 * np.cbrt(linear @ weights) - 16


@pytest.mark.parametrize("eye", EYES)
def test_colours_differ_by_lightness_alone(eye):
    for one, other in combinations([NAVY, RUST, BLUE, AMBER, MIST, "#ffffff"], 2):
        assert abs(lightness(one, EYES[eye]) - lightness(other, EYES[eye])) > 10, (one, other)


def test_no_two_lines_look_alike():
    assert len(set(LINES)) == len(LINES)
