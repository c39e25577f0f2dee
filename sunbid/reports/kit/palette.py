"""Five colours, each clearly lighter than the last, so that they differ in grey print and to the colour-blind."""

from typing import Literal

Dash = Literal["solid", "dash", "dot", "dashdot"]

NAVY = "#14304f"
"""What happened; the main line."""
RUST = "#a03c17"
"""Losses and costs."""
BLUE = "#3d8bc9"
"""The battery, and gains."""
AMBER = "#eaa526"
"""The sun, and whatever is only provisional."""
MIST = "#d3dbe3"
"""Bands and bars in the background. Too pale for a line."""

LINES: tuple[tuple[str, Dash], ...] = (
    (NAVY, "solid"),
    (BLUE, "solid"),
    (AMBER, "solid"),
    (RUST, "dash"),
    (BLUE, "dot"),
    (NAVY, "dashdot"),
    (AMBER, "dash"),
    (RUST, "dot"),
)
"""The colour and dash of a chart's first series, its second and so on, unless they have their own."""
