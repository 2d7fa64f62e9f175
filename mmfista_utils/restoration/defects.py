"""Pixels that are not data: no blurred scene could have given them their values."""

from collections.abc import Sequence
from typing import NamedTuple

import numpy as np

from ..kernels.checks import Array
from .noise import finest_noise

_SQUARE = np.ones((3, 3), bool)
_PILE_UP = 3  # clipping makes the top value this many times as common as the next
_RIM = 2  # pixels around a lamp: they hold its light, which cannot be recovered
_PAGE = 0.5  # if more of the other pixels lie beside the white, it is paper and not a highlight
_SPIKE = 6  # standard deviations of the noise; and as many times the roughness nearby
_REACH = 3  # of the patch in which a spike is judged
_POINT = 0.5  # if a point of light stands out from its neighbours by more, it looks like a spike
_LEAST_NOISE = 0.02  # of the contrast; a smaller spike does no harm
_BUMP = 0.25  # of the range in the patch: less is a wrinkle where an edge meets a flat area
_KNOWN = 0.9  # of that patch must be data
_MOST_CANDIDATES = 200_000


class Defects(NamedTuple):
    """Where each kind lies, as (H, W) arrays of bool."""

    blank: Array
    clipped: Array
    stuck: Array


def find_defects(planes: Sequence[Array], psfs: Sequence[Array], observed: Array) -> Defects:
    """Find blank margins, clipped highlights with their rim, and hot and dead pixels."""
    blank = _blank_margin(planes, observed)
    usable = observed & ~blank
    clipped = np.zeros_like(observed)
    for z, psf in zip(planes, psfs, strict=True):
        clipped |= _clipped(z, psf, usable)
    if clipped.any():
        beside = _grown(clipped, max(psfs[0].shape) // 2 + 1)[usable & ~clipped]
        clipped &= beside.size > 0 and beside.mean() < _PAGE
    usable &= ~clipped
    stuck = np.zeros_like(observed)
    for z, psf in zip(planes, psfs, strict=True):
        stuck |= _stuck(z, psf, usable)
    return Defects(blank, clipped, stuck)


def _grown(region: Array, pixels: int) -> Array:
    from scipy.ndimage import maximum_filter

    return maximum_filter(region, 2 * pixels + 1)


def _blank_margin(planes: Sequence[Array], observed: Array) -> Array:
    """Find a constant area at the border from which the picture starts with a jump."""
    from scipy.ndimage import label

    blank = np.zeros_like(observed)
    border = np.stack([np.concatenate([z[0], z[-1], z[:, 0], z[:, -1]]) for z in planes], axis=1)
    border = border[np.concatenate([observed[0], observed[-1], observed[:, 0], observed[:, -1]])]
    colours, counts = np.unique(border, axis=0, return_counts=True)
    if counts.max(initial=0) < max(min(observed.shape) // 2, 2 * _PILE_UP):
        return blank
    colour = colours[counts.argmax()]
    same = observed & np.all([z == value for z, value in zip(planes, colour, strict=True)], axis=0)
    labels, _ = label(same)
    outer = np.concatenate([labels[0], labels[-1], labels[:, 0], labels[:, -1]])
    long = np.bincount(outer) >= min(observed.shape) // 8
    margin = same & np.isin(labels, np.flatnonzero(long))

    def distance(pixels: int) -> float:
        ring = observed & _grown(margin, pixels) & ~_grown(margin, pixels - 1)
        gaps = [np.abs(z[ring] - value) for z, value in zip(planes, colour, strict=True)]
        return float(np.median(np.max(gaps, axis=0))) if ring.any() else np.inf

    # A blur would have made a ramp, as steep from 2 to 4 pixels in as from 0 to 2.
    near, far = distance(2), distance(4)
    noise = finest_noise(planes[0], observed & ~margin)
    levels = np.unique(planes[0][:: -(-len(observed) // 64)])
    step = float(np.diff(levels).min(initial=np.ptp(levels)))  # rounding makes flat areas too
    if not (np.isfinite(far) and near > _SPIKE * max(noise, step) and near > 0.75 * far):
        return blank
    return observed & _grown(margin, 1)  # interpolation mixes the margin into its neighbours


def _clipped(z: Array, psf: Array, usable: Array) -> Array:
    """Find solid areas at the top value, and the rim of those that are far too bright."""
    from scipy.ndimage import minimum_filter, uniform_filter

    top = z.max(where=usable, initial=-np.inf)
    ties = usable & (z == top)
    if np.count_nonzero(ties) <= _PILE_UP:
        return ties & False
    below = z.max(where=usable & ~ties, initial=-np.inf)
    if np.count_nonzero(ties) <= _PILE_UP * np.count_nonzero(z == below) or below == -np.inf:
        return ties & False

    # An edge from the darkest value to the top would rise by no more than this in a pixel.
    steepest = max(psf.sum(axis=0).max(), psf.sum(axis=1).max(), psf.max() * 2**0.5)
    floor = top - 2**0.5 * min(steepest, 0.3) * (top - z.min(where=usable, initial=np.inf))
    joined = ties & (uniform_filter(1.0 * ties, 3, mode="constant") > 2.5 / 9)  # not a hot pair
    lamps = joined & _grown(usable & (z < floor), 1)
    solid = _grown(minimum_filter(ties, 3), 1)
    return usable & (solid | _grown(lamps, _RIM))


def _stuck(z: Array, psf: Array, usable: Array) -> Array:
    """Find pixels that stand out from their neighbours more than a point of light could."""
    stuck = np.zeros_like(usable)
    if min(z.shape) <= 2 * _REACH:
        return stuck
    # The median neighbour also reveals pairs and lines, but would flag a thin PSF's own streaks.
    around = _patches(np.pad(psf, _REACH), *np.nonzero(np.pad(psf > psf.max() / 4, _REACH)))
    sharpness = {rank: _excess(around, rank).max() / psf.max() for rank in (3, 0)}
    rank = next((rank for rank in sharpness if sharpness[rank] < _POINT), None)
    if rank is None:
        return stuck

    noise = max(finest_noise(z, usable), _LEAST_NOISE * float(z[::4, ::4].std()))
    padded = np.pad(z, 1, "reflect")
    spikes = padded[2:, 1:-1] + padded[:-2, 1:-1]
    spikes += padded[1:-1, 2:]
    spikes += padded[1:-1, :-2]
    spikes *= 0.25
    spikes -= z
    np.abs(spikes, out=spikes)
    places = np.flatnonzero(usable & (spikes > (_SPIKE - 2) * noise))
    places = places[np.argsort(spikes.flat[places])[-_MOST_CANDIDATES:]]
    if not places.size:
        return stuck
    rows, columns = np.unravel_index(places, z.shape)

    patches = _patches(z, rows, columns)
    upward = patches[:, _REACH, _REACH] > np.median(_neighbours(patches), axis=1)
    patches *= np.where(upward, 1, -1).astype(z.dtype)[:, None, None]
    excess = _excess(patches, rank)
    flat = patches.reshape(len(patches), (2 * _REACH + 1) ** 2)
    height = patches[:, _REACH, _REACH] - np.median(flat, axis=1)
    # A low quantile, as a dead line spoils most differences; slopes, as a border folds them.
    bends = [2 * np.abs(np.diff(patches, 2, axis=axis)) for axis in (1, 2)]
    slopes = [np.abs(np.diff(patches, axis=axis)) / 2 for axis in (1, 2)]
    roughness = np.max([np.quantile(v, 0.25, axis=(1, 2)) for v in bends + slopes], axis=0)
    is_spike = excess > _SPIKE * np.maximum(noise, roughness)
    is_spike &= excess > _BUMP * np.ptp(flat, axis=1)
    is_spike &= _patches(usable, rows, columns).mean(axis=(1, 2)) > _KNOWN
    is_spike &= excess > (1 + sharpness[rank]) / 2 * height
    stuck[rows[is_spike], columns[is_spike]] = True
    return stuck


def _patches(z: Array, rows: Array, columns: Array) -> Array:
    steps = np.arange(2 * _REACH + 1)
    down, across = (np.pad(np.arange(n), _REACH, "reflect") for n in z.shape)
    return z[down[rows[:, None] + steps][:, :, None], across[columns[:, None] + steps][:, None]]


def _neighbours(patches: Array) -> Array:
    square = patches[:, _REACH - 1 : _REACH + 2, _REACH - 1 : _REACH + 2]
    return np.delete(square.reshape(len(patches), _SQUARE.size), _SQUARE.size // 2, axis=1)


def _excess(patches: Array, rank: int) -> Array:
    """Return each centre minus one of its eight neighbours; rank 0 is the highest."""
    return patches[:, _REACH, _REACH] - np.sort(_neighbours(patches), axis=1)[:, -1 - rank]
