"""The release, stated here because a clone that is merely on the path has no metadata."""

__version__ = "2.0.0"
