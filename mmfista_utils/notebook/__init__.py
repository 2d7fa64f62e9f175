"""What the notebooks share: parameter checks, one plot style, pictures, tables and saving."""

from ..files.storage import bundled, check_writable
from .outputs import claim, provenance, save, table
from .plots import dot_plot, show
from .setting_up import set_up
from .sliders import explore

__all__ = [
    "bundled", "check_writable", "claim", "dot_plot", "explore", "provenance", "save", "set_up",
    "show", "table",
]  # fmt: skip
