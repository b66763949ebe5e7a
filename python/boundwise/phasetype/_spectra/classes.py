"""The classes of a site-frequency spectrum, folded or not, and the layouts in which programs write them."""

import numpy as np

from boundwise._warnings import warn
from boundwise.errors import EvidenceError
from boundwise.phasetype._arrays import Floats

THETA_NAMES = ("coalescence", "mutation")
# Spectra look folded if a constant size would leave their upper classes empty with less than this chance.
_SUSPICIOUS = 1e-4


def count(samples: int, folded: object) -> int:
    return samples // 2 if folded else samples - 1


def fold(spectra: Floats) -> Floats:
    """From classes 1 to n - 1 on the last axis, to those of the rarer allele."""
    size = spectra.shape[-1]
    folded = spectra[..., : (size + 1) // 2].copy()
    folded[..., : size // 2] += spectra[..., : (size - 1) // 2 : -1]
    return folded


def of_layout(spectra: Floats, samples: int, folded: object) -> Floats:
    """The classes, from a last axis with or without the entries for 0 and all carriers. NaN is masked.

    An unfolded spectrum is folded if asked, and one that is padded with zeros or masks loses its padding.
    """
    size, half = spectra.shape[-1], samples // 2
    if size in (samples - 1, samples + 1):
        inner = spectra if size < samples else spectra[..., 1:-1]
        if not folded:
            return inner
        return inner[..., :half] if np.isnan(inner[..., half:]).all() else fold(inner)
    if folded and size in (half, half + 1):
        return spectra[..., -half:]
    short = f", or {half} or {half + 1} if it is folded" + " and folded=True" * (not folded)
    raise EvidenceError(
        f"a spectrum of {samples} samples has {samples - 1} entries, or {samples + 1} with those for 0 and "
        f"{samples} carriers{short}; this one has {size}"
    )


def warn_if_folded(total: Floats) -> None:
    """`total` has the mutations of all loci in each class of an unfolded spectrum."""
    samples = len(total) + 1
    upper, shares = total[samples // 2 :], 1 / np.arange(1, samples)
    mutations, lower_share = np.nansum(total), shares[: samples // 2].sum() / shares.sum()
    if not np.nansum(upper) and lower_share**mutations < _SUSPICIOUS:
        warn(
            f"the spectra look folded: of {mutations:,.0f} mutations in {samples} samples, none is carried "
            f"by more than {samples // 2}. If the ancestral allele is unknown, pass folded=True or --folded"
        )
