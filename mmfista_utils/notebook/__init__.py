"""What the notebooks share: parameter checks, one plot style, pictures, tables and saving."""

from ..files.storage import bundled, check_writable
from .claims import claim, written_for
from .outputs import provenance, save, table
from .parameters import prepare
from .plots import dot_plot, show
from .setting_up import set_up
from .sliders import explore

__all__ = [
    "bundled", "check_writable", "claim", "dot_plot", "explore", "prepare", "provenance",
    "save", "set_up", "show", "table", "written_for",
]  # fmt: skip
