"""What the notebooks share: parameter checks, one plot style, pictures, tables and saving."""

from ..files.storage import bundled, check_writable
from .claims import claim
from .outputs import provenance, save, table
from .parameters import prepare
from .plots import show

__all__ = [
    "bundled", "check_writable", "claim", "prepare", "provenance", "save", "show", "table",
]  # fmt: skip
