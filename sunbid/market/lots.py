"""The exchange's volume step."""

import numpy as np

from sunbid.common.periods import Floats


def whole_lots(mwh: Floats, lot_mwh: float, most_bought_mwh: Floats | float, most_sold_mwh: Floats | float) -> Floats:
    """The nearest whole lots that stay within both limits. Sales are positive. A lot of 0 allows any amount."""
    if lot_mwh:
        fewest = -np.floor(most_bought_mwh / lot_mwh + 1e-9)
        most = np.floor(most_sold_mwh / lot_mwh + 1e-9)
        mwh = np.clip(np.round(mwh / lot_mwh), fewest, most) * lot_mwh
    return mwh.round(6) + 0.0
