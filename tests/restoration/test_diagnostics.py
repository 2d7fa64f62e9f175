"""The notes of `restore`: given where something is wrong, and not otherwise."""

import numpy as np
import pytest
from oracles import scene
from scenes import (
    BELL,
    COLUMN,
    DISC,
    HOOK,
    PAGE,
    ROW,
    SLANT,
    SMALL_DISC,
    STREAK,
    WORDS,
    X,
    Z,
    drawing,
    gain,
    in_8_bits,
    lettered,
    photons,
    restore,
    restored,
)
from scipy import ndimage

import mmfista_utils as mm
from mmfista_utils.experiments import photograph
from mmfista_utils.restoration.diagnostics import about_the_psf


@pytest.mark.parametrize(
    "blur, psf, cause",
    [
        (BELL, mm.gaussian_psf(31, 4.7), "too wide"),
        (BELL, mm.gaussian_psf(21, 3.0), "too wide"),
        (DISC, mm.disc_psf(10), "PSF"),
        (STREAK, mm.motion_psf(11, -20), "size and direction"),
        (BELL, np.random.default_rng(2).poisson(5e4 * mm.gaussian_psf(41, 2.0) + 100), "pedestal"),
        (BELL, np.fft.ifftshift(BELL), "centred on its corner"),
        (BELL, np.pad(BELL, [(0, 14), (0, 2)]), "off-centre by -7 rows"),
        (HOOK, HOOK[::-1, ::-1], "turned by 180 degrees"),
    ],
)
def test_a_wrong_psf_gets_a_note_that_names_the_cause(blur, psf, cause):
    assert cause in restore(mm.degrade(X, blur, 0.005), psf)[1]


@pytest.mark.parametrize("hole_holds", [0, X])
def test_an_inverted_mask_gets_a_note(hole_holds):
    hole = np.zeros(X.shape, bool)
    hole[60:66, 30:90] = True
    z = np.where(hole, hole_holds, X)
    assert "inverted" in restore(z, None, mask=hole)[1]
    assert restore(z, None, mask=~hole)[1] == ""


def test_a_solver_that_does_not_finish_is_reported(command, monkeypatch):
    monkeypatch.setattr("mmfista_utils.restoration.priors._TV_STEPS", 2)
    result, notes = restore(Z, BELL, prior="tv")
    assert not result.converged and "did not converge" in notes
    np.save("in.npy", Z)
    assert "did not converge" in command("in.npy out.npy --gaussian 15 2 --prior tv")


@pytest.mark.parametrize(
    "x, psf",
    [
        (0.1 + 0.75 * PAGE, BELL),
        (0.85 - 0.75 * lettered(3 * WORDS, 12, 8, 8), mm.disc_psf(5)),
        (0.1 + 0.8 * drawing(), SMALL_DISC),
        (0.1 + (ROW + 2 * COLUMN) / 500, BELL),
        (0.2 + 0.6 * ((ROW // 8 + COLUMN // 8) % 2), BELL),
        (0.2 + 0.6 * (ROW // 7 % 2), SMALL_DISC),
        (0.97 - 0.4 * X**3, SMALL_DISC),
    ],
)
def test_a_clean_picture_with_its_true_psf_draws_no_note(x, psf):
    assert restored(mm.degrade(x, psf, 0.005), psf)[1] == ""


@pytest.mark.parametrize("psf", [SMALL_DISC, SLANT])
def test_an_ordinary_jpeg_draws_no_note(psf):
    assert restored(in_8_bits(mm.degrade(photograph(256), psf, 0.003), 85), psf)[1] == ""


@pytest.mark.parametrize("dtype", ["i8", "i4", "u4"])
def test_counts_in_a_wide_integer_type_get_a_note(dtype):
    assert "pass floats" in restored(photons(200 * X, BELL).astype(dtype), BELL)[1]


@pytest.mark.parametrize("factor", [1.5, 2, 3, 4])
def test_an_enlarged_picture_gets_a_note_and_its_noise_is_not_amplified(factor):
    small = mm.degrade(scene(96), mm.gaussian_psf(7, 0.6), 0.03)
    options = {"order": 3, "grid_mode": True, "mode": "reflect"}
    x, z = (ndimage.zoom(y, factor, **options) for y in (scene(96), small))
    y, notes = restored(z := in_8_bits(z), mm.gaussian_psf(19, 0.6 * factor))
    assert "enlarged" in notes and gain(x, z, y) > 0


@pytest.mark.parametrize("level, scatter", [(0.04, 0.01), (0.01, 0.01), (0, 0.02)])
def test_a_psf_on_a_noisy_ground_gets_a_note(level, scatter):
    trail = np.pad(HOOK / HOOK.max(), 5)
    ground = level + scatter * np.random.default_rng(0).standard_normal(trail.shape)
    assert "the PSF stands on" in restore(mm.degrade(X, HOOK, 0.005), trail + ground)[1]


def test_a_psfs_own_tail_is_no_ground():
    moffat = (1 + np.sum(np.mgrid[-10:11, -10:11] ** 2, axis=0) / 9) ** -1.5
    bells = [mm.gaussian_psf(n, sigma) for n in (5, 6, 9, 21) for sigma in (0.5, 1, 2, 4, 9)]
    others = [mm.disc_psf(radius) for radius in np.arange(1.5, 9, 0.1)]
    others += [mm.motion_psf(n, angle) for n in range(4, 40) for angle in range(0, 90, 3)]
    assert not any(map(about_the_psf, [moffat / moffat.sum(), HOOK, *bells, *others]))


def test_restored_print_is_not_said_to_ring():
    assert not restore(mm.degrade(0.1 + 0.75 * PAGE, BELL, 0.003), BELL)[1]
