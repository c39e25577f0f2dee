import itertools

import numpy as np
import pytest

from sunbid.optimize.formulation import formulate
from sunbid.optimize.matrix import matrix_of, written_out
from sunbid.optimize.model import Shape

ALONE = Shape(5, (0.9,), (1.1,), 0.99, (), False, None, False, 0, False, False, False, (), ())
METERED = ALONE._replace(connected=True)
TRADING = METERED._replace(tranches=3, trading=True)


@pytest.mark.parametrize(
    "shape",
    [ALONE, METERED, METERED._replace(tranches=1), TRADING, TRADING._replace(only_to_charge=True, kept=1.0)],
)
def test_repeating_a_period_gives_the_very_model_that_pulp_writes_out(shape):
    for periods, elastic, exclusive in itertools.product((3, 4, 25), (False, True), (None, (1.0, 0.5))):
        each = shape._replace(periods=periods, elastic=elastic, exclusive=exclusive)
        repeated, whole = vars(matrix_of(each)), vars(written_out(formulate(each)))
        for name, part in whole.items():
            assert (
                list(repeated[name].items()) == list(part.items())
                if isinstance(part, dict)
                else np.array_equal(repeated[name], part)
            ), (name, each)
