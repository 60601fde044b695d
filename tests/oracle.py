"""The passes once more, in plain float64 NumPy, to hold the kernels against."""

import numpy as np
from numpy.lib.stride_tricks import sliding_window_view
from scipy.fft import dctn, idctn
from scipy.linalg import hadamard


def corners(length, patch, step, phase=0):
    return sorted({0, length - patch, *range(phase, length - patch + 1, step)})


def match(image, y, x, patch, radius, size):
    """By exhaustive search in planes (C, h, w). The key leads, and ties go to the earlier place."""
    patches = sliding_window_view(image, (patch, patch), axis=(1, 2))
    rows = range(max(y - radius, 0), min(y + radius + 1, patches.shape[1]))
    columns = range(max(x - radius, 0), min(x + radius + 1, patches.shape[2]))
    places = [(i, j) for i in rows for j in columns]
    distances = np.square(patches[:, *np.transpose(places)] - patches[:, y, x][:, None]).sum(
        axis=(0, 2, 3)
    )
    distances[places.index((y, x))] = -1
    return [places[k] for k in np.argsort(distances, kind="stable")[:size]]


def shrink(matrix, tau, alpha, offset=0.0):
    """The shrunk matrix, and each singular value's gain."""
    u, v, vt = np.linalg.svd(matrix, full_matrices=False)
    z = np.maximum(v - tau, 0)
    new = np.where(
        z > 0, np.minimum(v, (1 + alpha * tau / (np.linalg.norm(z) or 1)) * z + offset), 0
    )
    return u * new @ vt, new / np.maximum(v, 1e-300)


def aggregate(guide, patch, step, radius, size, window, filtered):
    """`filtered(take, y, x)` returns a group's patches (M, C, p, p) and their weight."""
    sums, weights = np.zeros(guide.shape), np.zeros(guide.shape)
    for y in corners(guide.shape[1], patch, step):
        for x in corners(guide.shape[2], patch, step):
            group = [
                np.s_[:, i : i + patch, j : j + patch]
                for i, j in match(guide, y, x, patch, radius, size)
            ]
            patches, weight = filtered(
                lambda image, group=group: np.array([image[at] for at in group])
            )
            for at, values in zip(group, patches, strict=True):
                sums[at] += weight * window * values
                weights[at] += weight * window
    return sums / weights


def paper_pass(noisy, sigma, s):
    """The first pass of the settings `s`, on planes (C, h, w)."""
    squared = np.repeat((sigma.min() / sigma) ** 2, s.patch_size**2)

    def filtered(take):
        patches = take(noisy)
        mean = patches.mean(axis=0)
        y = (patches - mean).reshape(len(patches), -1)
        x = z = a = np.zeros(y.shape)
        rho = s.rho
        for _ in range(s.admm_steps):
            last_x, last_z = x, z
            x = (squared * y + (rho * z - a) / 2) / (squared + rho / 2)
            b = sigma.min() * np.sqrt(4 * np.sqrt(2 * len(y)) / rho)
            z, _ = shrink(x + a / rho, 2 * s.lam * b, s.alpha, b)
            a, rho = a + rho * (x - z), s.mu * rho
            residual = max(map(np.linalg.norm, (x - z, x - last_x, z - last_z)))
            if s.tolerance is not None and residual <= s.tolerance * sigma.max():
                break
        return z.reshape(patches.shape) + mean, 1

    return aggregate(noisy, s.patch_size, s.patch_step, s.search_radius, s.group_size, 1, filtered)


def _closed_form(guide, one, filtered):
    return aggregate(
        guide, 8, one.step, one.radius, one.size, np.outer(one.taper, one.taper), filtered
    )


def nnfn_pass(noisy, one, variances):
    """On one plane (1, h, w), for unit noise with `variances` (8, 8) per frequency."""

    def filtered(take):
        spectra = dctn(take(noisy), axes=(2, 3), norm="ortho") / np.sqrt(variances)
        mean, size = spectra.mean(axis=0), len(spectra)
        kept, gains = shrink(
            (spectra - mean).reshape(size, 64), one.edge * (np.sqrt(size) + 8), one.alpha
        )
        garrote = np.maximum(1 - one.mean_level / (size * mean**2), 0)
        garrote[0, 0, 0] = 1
        spectra = (kept.reshape(spectra.shape) + mean * garrote) * np.sqrt(variances)
        return idctn(spectra, axes=(2, 3), norm="ortho"), 1 / (1 + np.sum(gains**2))

    return _closed_form(noisy, one, filtered)


def wiener_pass(noisy, estimate, one, variances):
    """For groups of 16: fours are transformed, and then their four sums."""
    four = hadamard(4) / 2
    across = np.vstack([np.kron(four, four[:1]), np.kron(np.eye(4), four[1:])])

    def filtered(take):
        given, pilot = (
            np.tensordot(across, dctn(take(image), axes=(2, 3), norm="ortho"), 1)
            for image in (noisy, estimate)
        )
        gains = pilot**2 / (pilot**2 + one.level * variances)
        gains[0, 0, 0, 0] = 1
        patches = idctn(np.tensordot(across.T, given * gains, 1), axes=(2, 3), norm="ortho")
        return patches, 1 / (1 + np.sum(gains**2 * variances))

    return _closed_form(estimate + one.guide_feedback * (noisy - estimate), one, filtered)
