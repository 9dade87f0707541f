"""Peers that a careful user would write: matrix products on blocks that stay in cache, in the dtype of X.

They are far quicker than the packages for the same jobs. Unlike fastmix, they lose digits where a cluster is
thin beside its distance from the mean, and some keep many times the size of X.
"""

import numpy as np
from scipy.sparse import coo_array
from scipy.sparse.csgraph import connected_components
from scipy.special import digamma

_BLOCK = 4096
# Shares below the exponential of this count for nothing, and subnormal ones would be slow.
_FLOOR = -60
# Beyond this, a row's products take too much memory.
MOST_COLUMNS_FOR_PRODUCTS = 16


def _blocks(X, origin=0):
    """With a row for each column."""
    return [
        np.ascontiguousarray((X[first : first + _BLOCK] - origin).T) for first in range(0, len(X), _BLOCK)
    ]


def _with_ones(*parts):
    return np.concatenate([np.ones_like(parts[0][:1]), *parts])


def _normalize(table):
    """Turn log joint densities (k, m) into shares, in place. Returns the peaks and totals behind them."""
    peaks = table.max(axis=0)
    table -= peaks
    np.exp(np.maximum(table, _FLOOR, out=table), out=table)
    totals = table.sum(axis=0)
    table *= 1 / totals
    return peaks, totals


def _expected_features(slopes, blocks):
    """The E-step of log joint densities that are `slopes` times the features in the blocks."""
    slopes, sums = slopes.astype(blocks[0].dtype), np.zeros(slopes.shape)
    for features in blocks:
        shares = slopes @ features
        _normalize(shares)
        sums += shares @ features.T
    return sums


class _Products:
    """Rows about their mean, as the features 1, x and the lower triangle of x x'."""

    def __init__(self, X):
        self.origin, self.d = X.mean(axis=0), X.shape[1]
        self._a, self._b = np.tril_indices(self.d)
        self.blocks = [_with_ones(Z, Z[self._a] * Z[self._b]) for Z in _blocks(X, self.origin)]

    def squared_distances(self, means, covariances):
        """The slopes that give each row's squared Mahalanobis distance from each mean."""
        precisions = np.linalg.inv(covariances)
        pulls = (precisions @ means[..., None])[..., 0]
        triangles = precisions[:, self._a, self._b] * (2 - (self._a == self._b))
        return np.column_stack([(pulls * means).sum(axis=1), -2 * pulls, triangles])

    def moments(self, sums):
        """The weights, means and scatter about those, from the sums of the features."""
        masses, means = sums[:, 0], sums[:, 1 : self.d + 1] / sums[:, :1]
        scatter = np.empty((len(sums), self.d, self.d))
        scatter[:, self._a, self._b] = scatter[:, self._b, self._a] = sums[:, self.d + 1 :]
        return masses, means, scatter - masses[:, None, None] * means[:, :, None] * means[:, None]

    def expect(self, log_weights, means, covariances):
        slopes = self.squared_distances(means, covariances) / -2
        slopes[:, 0] += log_weights - np.linalg.slogdet(covariances)[1] / 2
        return self.moments(_expected_features(slopes, self.blocks))


def full_em(X, weights, means, covariances, iterations, added):
    rows = _Products(X)
    means = means - rows.origin
    for _ in range(iterations):
        counts, means, scatter = rows.expect(np.log(weights), means, covariances)
        weights, covariances = counts / len(X), scatter / counts[:, None, None] + added * np.eye(rows.d)
    return weights, means + rows.origin, covariances


def wide_full_em(X, weights, means, covariances, iterations, added):
    """Whitens each block for all the components in one product, and sums only the rows that matter."""
    (k, d), origin = means.shape, X.mean(axis=0)
    Z, means, size = X - origin, means - origin, max(2**19 // (k * d), 256)
    for _ in range(iterations):
        whitenings = np.linalg.inv(np.linalg.cholesky(covariances))
        heights = (np.log(weights) + np.log(whitenings.diagonal(0, 1, 2)).sum(axis=1)).astype(X.dtype)
        stacked = whitenings.reshape(k * d, d).T.astype(X.dtype)
        shifts, shares = (
            (whitenings @ means[..., None]).ravel().astype(X.dtype),
            np.empty((k, len(X)), X.dtype),
        )
        for first in range(0, len(X), size):
            white = Z[first : first + size] @ stacked
            white -= shifts
            white = white.reshape(-1, k, d)
            shares[:, first : first + size] = heights[:, None] - np.einsum("icj,icj->ci", white, white) / 2
        _normalize(shares)
        counts = shares.sum(axis=1, dtype=np.float64)
        weights, means, covariances = counts / len(X), shares @ Z / counts[:, None], np.empty((k, d, d))
        for c in range(k):
            members = np.flatnonzero(shares[c] > np.finfo(X.dtype).eps)
            scaled = Z[members] - means[c].astype(X.dtype)
            scaled *= np.sqrt(shares[c, members])[:, None]
            covariances[c] = scaled.T @ scaled / counts[c] + added * np.eye(d)
    return weights, means + origin, covariances


def diagonal_em(X, weights, means, variances, iterations, added):
    origin = X.mean(axis=0)
    blocks, means = [_with_ones(Z, Z * Z) for Z in _blocks(X, origin)], means - origin
    for _ in range(iterations):
        heights = np.log(weights) - (means**2 / variances + np.log(variances)).sum(axis=1) / 2
        sums = _expected_features(np.column_stack([heights, means / variances, -0.5 / variances]), blocks)
        means, squares = np.split(sums[:, 1:] / sums[:, :1], 2, axis=1)
        weights, variances = sums[:, 0] / len(X), squares - means**2 + added
    return weights, means + origin, variances


def tied_em(X, weights, means, covariances, iterations, added):
    """The square that all the densities share cancels, and the scatter of all the rows never changes."""
    origin, covariance = X.mean(axis=0), covariances[0]
    blocks, means = [_with_ones(Z) for Z in _blocks(X, origin)], means - origin
    whole = sum((features @ features.T).astype(np.float64) for features in blocks)[1:, 1:]
    for _ in range(iterations):
        pulls = means @ np.linalg.inv(covariance)
        heights = np.log(weights) - (pulls * means).sum(axis=1) / 2
        sums = _expected_features(np.column_stack([heights, pulls]), blocks)
        weights, means = sums[:, 0] / len(X), sums[:, 1:] / sums[:, :1]
        covariance = (whole - means.T @ sums[:, 1:]) / len(X) + added * np.eye(len(whole))
    return weights, means + origin, [covariance] * len(means)


def student_em(X, weights, means, scales, dof, iterations, added):
    rows = _Products(X)
    means, power = means - rows.origin, (dof + rows.d) / 2
    for _ in range(iterations):
        slopes = rows.squared_distances(means, scales)
        slopes[:, 0] += dof
        heights = (np.log(weights) - np.linalg.slogdet(scales)[1] / 2).astype(X.dtype)[:, None]
        counts, sums = np.zeros(len(means)), np.zeros(slopes.shape)
        for features in rows.blocks:
            stretches = slopes.astype(X.dtype) @ features
            shares = np.log(stretches)
            shares *= -power
            shares += heights
            _normalize(shares)
            counts += shares.sum(axis=1)
            sums += np.divide(shares, stretches, out=shares) @ features.T
        _, means, scatter = rows.moments(2 * power * sums)
        weights, scales = counts / len(X), scatter / counts[:, None, None] + added * np.eye(rows.d)
    return weights, means + rows.origin, scales


def variational_em(X, labels, k, iterations, added, concentration=None):
    """Bishop's section 10.2, under scikit-learn's default priors, which break a stick for the weights."""
    rows, members = _Products(X), np.eye(k, dtype=X.dtype)[labels]
    d, starts = rows.d, range(0, len(X), _BLOCK)
    moments = rows.moments(
        sum((block @ members[i : i + _BLOCK]).T for i, block in zip(starts, rows.blocks, strict=True))
    )
    prior_scale = np.atleast_2d(np.cov(X.T))
    for step in range(iterations + 1):
        counts, centers, scatter = moments
        kept, dofs = counts / (1 + counts), d + counts
        spread = prior_scale + scatter + kept[:, None, None] * centers[:, :, None] * centers[:, None]
        means = kept[:, None] * centers
        covariances = (spread + added * counts[:, None, None] * np.eye(d)) / dofs[:, None, None]
        own, later = 1 + counts, (concentration or 1 / k) + counts[::-1].cumsum()[::-1] - counts
        if step < iterations:
            passed = digamma(later) - digamma(own + later)
            log_weights = digamma(own) - digamma(own + later) + passed.cumsum() - passed
            doubts = digamma((dofs[:, None] - np.arange(d)) / 2).sum(axis=1) - d * np.log(dofs) - d / own
            moments = rows.expect(log_weights + doubts / 2, means, covariances)
    weights = own / (own + later) * np.append(1, (later / (own + later)).cumprod()[:-1])
    return weights / weights.sum(), means + rows.origin, covariances


def linear_em(X, weights, means, slopes_of, iterations):
    """For a family whose parameters are the means of X, and whose log density is linear in a row.

    `slopes_of(means)` gives the intercepts and the slopes. X may be sparse. Returns the weights and means,
    and a function that gives the rows' mean log density under those.
    """
    n = X.shape[0]
    blocks = [X[first : first + _BLOCK] for first in range(0, n, _BLOCK)]

    def log_joints():
        intercepts, slopes = slopes_of(means)
        heights = (np.log(weights) + intercepts)[:, None]
        return (np.add(slopes @ block.T, heights, order="C") for block in blocks)

    def mean_log_density():
        return sum((peaks + np.log(totals)).sum() for peaks, totals in map(_normalize, log_joints())) / n

    for _ in range(iterations):
        counts, sums = np.zeros(len(means)), np.zeros(means.shape)
        for block, shares in zip(blocks, log_joints(), strict=True):
            _normalize(shares)
            counts += shares.sum(axis=1)
            sums += shares @ block
        weights, means = counts / n, sums / counts[:, None]
    return weights, means, mean_log_density


def _as_askers_and_answerers(X):
    """Two forms of the rows, whose dot products are squared distances."""
    Z = X - X.mean(axis=0)
    squares, ones = np.einsum("ij,ij->i", Z, Z), np.ones(len(X), X.dtype)
    return np.column_stack([Z, squares, ones]), np.column_stack([-2 * Z, ones, squares])


def pairs_within(X, eps, size=512):
    """The two ends of each pair, which comes once."""
    (askers, answerers), found = _as_askers_and_answerers(X), []
    for a in range(0, len(X), size):
        for b in range(a, len(X), size):
            squared = askers[a : a + size] @ answerers[b : b + size].T
            rows, columns = np.divmod(np.flatnonzero(squared <= eps**2), squared.shape[1])
            found.append(np.stack([a + rows, b + columns])[:, a + rows < b + columns])
    return np.concatenate(found, axis=1)


def dbscan_of_pairs(n, first, second, min_samples):
    is_core = 1 + np.bincount(first, minlength=n) + np.bincount(second, minlength=n) >= min_samples
    links = is_core[first] & is_core[second]
    graph = coo_array((np.ones(links.sum(), bool), (first[links], second[links])), (n, n))
    labels = np.where(is_core, connected_components(graph, directed=False)[1], -1)
    for border, core in ((first, second), (second, first)):
        joins = is_core[core] & ~is_core[border]
        labels[border[joins]] = labels[core[joins]]
    return labels


def reachability_tree(X, min_samples, size=256):
    """By Prim's algorithm on the whole matrix: the ends and heights of the edges, lowest first."""
    (askers, answerers), n = _as_askers_and_answerers(X), len(X)
    squared, cores = askers @ answerers.T, np.empty(n, X.dtype)
    for a in range(0, n, size):
        cores[a : a + size] = np.partition(squared[a : a + size], min_samples - 1)[:, min_samples - 1]
    least, sources, edges, newest = np.full(n, np.inf, X.dtype), np.zeros(n, np.int64), [], 0
    for _ in range(n - 1):
        own, cores[newest], least[newest] = cores[newest], np.inf, np.inf  # It is in the tree now.
        reaches = np.maximum(np.maximum(squared[newest], cores), own)
        sources[reaches < least] = newest
        newest = np.minimum(least, reaches, out=least).argmin()
        edges.append((sources[newest], newest, least[newest]))
    first, second, heights = map(np.array, zip(*sorted(edges, key=lambda edge: edge[2]), strict=True))
    return first, second, np.sqrt(np.maximum(heights, 0))


def silhouette(X, labels, size=512):
    """Each pair of blocks is measured once, and a second product sums its distances by cluster."""
    (askers, answerers), sizes = _as_askers_and_answerers(X), np.bincount(labels)
    members, sums = np.eye(len(sizes), dtype=X.dtype)[labels], np.zeros((len(X), len(sizes)))
    parts = [slice(first, first + size) for first in range(0, len(X), size)]
    for place, rows in enumerate(parts):
        for columns in parts[place:]:
            distances = askers[rows] @ answerers[columns].T
            np.sqrt(np.abs(distances, out=distances), out=distances)
            if rows == columns:
                np.fill_diagonal(distances, 0)
            else:
                sums[columns] += distances.T @ members[rows]
            sums[rows] += distances @ members[columns]
    inner = sums[members > 0] / np.maximum(sizes[labels] - 1, 1)
    outer = np.where(members > 0, np.inf, sums / sizes).min(axis=1)
    return np.where(sizes[labels] > 1, (outer - inner) / np.maximum(inner, outer), 0).mean()


def nearest_centers(X, centers):
    halves = np.einsum("cj,cj->c", centers, centers) / 2
    blocks = (X[first : first + _BLOCK] for first in range(0, len(X), _BLOCK))
    return np.concatenate([(halves - block @ centers.T).argmin(axis=1) for block in blocks])


def best_column_means(stack, k):
    """The plain dynamic programme for the k-means of each row of a stack, on many rows at once."""
    n, found = stack.shape[1], []
    for part in np.array_split(stack, stack.size // 2**15 + 1):
        values = np.sort(part, axis=1).T.astype(np.float64, order="C")
        first, second = (
            np.r_[np.zeros((1, len(part))), terms.cumsum(axis=0)] for terms in (values, values**2)
        )
        least = np.full((k + 1, n + 1, len(part)), np.inf)
        least[0, 0], counts, problems = 0, np.arange(n, 0, -1.0)[:, None], np.arange(len(part))
        for end in range(1, n + 1):
            errors = second[end] - second[:end] - (first[end] - first[:end]) ** 2 / counts[-end:]
            least[1:, end] = (least[:-1, :end] + errors).min(axis=1)
        ends, means = np.full(len(part), n), []
        for c in reversed(range(k)):
            lengths, sums = ends - np.arange(n + 1)[:, None], first[ends, problems] - first
            errors = second[ends, problems] - second - sums**2 / np.maximum(lengths, 1)
            ends = np.where(lengths > 0, least[c] + errors, np.inf).argmin(axis=0)
            means.append(sums[ends, problems] / lengths[ends, problems])
        found.append(np.transpose(means[::-1]))
    return np.concatenate(found)


def condensed_cosines(X):
    from scipy.spatial.distance import squareform

    X = X / np.linalg.norm(X, axis=1, keepdims=True)
    return np.maximum(1 - squareform(X @ X.T, checks=False), 0)


def optics(X, min_samples):
    """The labels that scikit-learn reads off the order. Visited rows are swapped out of the arrays."""
    from scipy.spatial import KDTree
    from sklearn.cluster import cluster_optics_xi

    n, X = len(X), X - X.mean(axis=0)
    cores = KDTree(X).query(X, [min_samples], workers=2)[0][:, 0] ** 2
    waiting, squares, rows = X.copy(), (X**2).sum(axis=1), np.arange(n)
    best, sources, place = np.full(n, np.inf), np.full(n, -1), 0
    for last in range(n - 1, -1, -1):
        for values in (waiting, squares, rows, best, sources):
            values[[place, last]] = values[[last, place]]
        if last:
            reaches = np.maximum(
                squares[:last] + squares[last] - waiting[:last] @ (2 * waiting[last]), cores[rows[last]]
            )
            nearer = np.flatnonzero(reaches < best[:last])
            best[nearer], sources[nearer] = reaches[nearer], rows[last]
            tied = np.flatnonzero(best[:last] == best[:last].min())
            place = tied[rows[tied].argmin()]
    by_row = rows.argsort()
    return cluster_optics_xi(
        reachability=np.sqrt(best[by_row]),
        predecessor=sources[by_row],
        ordering=rows[::-1],
        min_samples=min_samples,
    )[0]


def mean_shift(X, bandwidth, seeds):
    """Equal rows count as one, and so do seeds that meet."""
    from scipy.spatial.distance import cdist

    points, counts = np.unique(X, axis=0, return_counts=True)
    terms = np.c_[points * counts[:, None], counts]
    sides = np.c_[2 * points, bandwidth**2 - (points**2).sum(axis=1)].T.copy()
    moving, modes = (
        points if seeds == "rows" else np.unique((points / bandwidth).round(), axis=0) * bandwidth,
        [],
    )

    def sums_near(block):
        margins = np.c_[block, np.ones(len(block))] @ sides
        return np.greater_equal(margins, (block**2).sum(axis=1)[:, None], out=margins) @ terms

    while len(moving):
        sums = np.concatenate([sums_near(moving[start : start + 32]) for start in range(0, len(moving), 32)])
        moving, sums = moving[sums[:, -1] > 0], sums[sums[:, -1] > 0]
        means = sums[:, :-1] / sums[:, -1:]
        rests = np.linalg.norm(means - moving, axis=1) <= 1e-3 * bandwidth
        modes += np.c_[sums[:, -1], means][rests].tolist()
        moving = np.unique(means[~rests].round(12), axis=0)
    left, centers = np.array(sorted(modes, reverse=True))[:, 1:], []
    while len(left):
        centers.append(left[0])
        left = left[np.linalg.norm(left - left[0], axis=1) > bandwidth]
    return cdist(X, centers).argmin(axis=1)


def adjusted_mutual_info(a, b):
    """Summed over distinct sizes, and over the overlaps within twelve deviations or so of their mean."""
    from scipy.special import gammaln, xlogy
    from scipy.stats import entropy

    n, in_a, in_b = len(a), np.bincount(a), np.bincount(b)
    log_factorials = gammaln(np.arange(n + 2) + 1.0)
    others, other_repeats = (each[:, None] for each in np.unique(in_b[in_b > 0], return_counts=True))
    chance = 0.0
    for size, repeats in zip(*np.unique(in_a[in_a > 0], return_counts=True), strict=True):
        mean = size * others / n
        x = np.arange(1, min(size, int(mean.max() + 12 * mean.max() ** 0.5 + 15)) + 1)
        rest = n - size - others + x
        logs = (
            log_factorials[size]
            + log_factorials[n - size]
            + log_factorials[others]
            + log_factorials[n - others]
        )
        logs = (
            logs
            - log_factorials[n]
            - log_factorials[x]
            - log_factorials[size - x]
            - log_factorials[np.maximum(others - x, 0)]
            - log_factorials[np.clip(rest, 0, n)]
        )
        terms = np.exp(logs, where=(x <= others) & (rest >= 0), out=np.zeros(logs.shape)) * xlogy(x, x / mean)
        chance += repeats * (terms * other_repeats).sum() / n
    both = entropy(in_a) + entropy(in_b)
    shared = both - entropy(np.unique(a.astype(np.int64) * len(in_b) + b, return_counts=True)[1])
    return (shared - chance) / (both / 2 - chance)
