"""Draw the arguments of a public function at random, by the types that its docstring gives."""

import inspect
import re

import numpy as np
from scipy import sparse

import fastmix as fm
from fastmix._geometry.metrics import METRIC_NAMES
from fastmix._mixture.gaussian.structures import COVARIANCES, MCLUST_NAMES

from .calls import DISCRETE

ROWS = [1, 2, 3, 5, 9, 17, 33, 64, 65, 130, 257]
COLUMNS = [1, 1, 2, 2, 3, 4, 5, 7, 9, 17, 33]
INTEGERS = [0, 1, 1, 2, 2, 2, 3, 3, 4, 5, 9]
REALS = [0.0, 1e-9, 0.01, 0.2, 0.5, 0.5, 0.9, 1.0, 2.0, 3.5, 1e6, np.inf]
WHOLE_NUMBERS_ONLY = (*DISCRETE, "quantize")


def documented_types(function):
    entries = re.findall(r"^([\w, ]+) : (.*)", inspect.getdoc(function), re.MULTILINE)
    return {name: kind for names, kind in entries for name in names.split(", ")}


class Draw:
    """One call. An argument that its type does not describe has a method of its name."""

    def __init__(self, name, seed, dtype):
        self.name, self.random, self.real = name, np.random.default_rng([seed, *name.encode()]), dtype
        self.count, self.d = self.pick(ROWS), self.pick(COLUMNS)
        self.clusters = self.pick([1, 2, 2, 3, 5, 9])
        self.kind = self.pick(
            ["binary", "counts"] if name in WHOLE_NUMBERS_ONLY else ["counts", *["normal", "odd"] * 2]
        )
        self.data = self.rows(self.count)

    def arguments(self):
        """All that the function needs, and a few of its options."""
        function = getattr(fm, self.name)
        types, drawn = documented_types(function), {}
        for name, parameter in inspect.signature(function).parameters.items():
            is_needed = parameter.default is parameter.empty
            if parameter.kind is not parameter.VAR_KEYWORD and (is_needed or self.random.random() < 0.3):
                drawn[name] = self.value(name, types[name])
        # These would be refused under most metrics.
        for option, metric in (("p", "minkowski"), ("alpha", "alpha"), ("window", "dtw")):
            if "metric" in types and drawn.get("metric") != metric:
                drawn.pop(option, None)
        # The defaults would take seconds.
        if self.name in ("bootstrap", "likelihood_ratio_test", "stability"):
            drawn.setdefault("n", 3)
        return drawn | ({"rng": 0} if "rng" in types else {})

    def value(self, name, kind):
        if choices := re.match(r"\{(.*?)\}(, |$)", kind):
            return self.pick(re.findall(r'"(.*?)"', choices[1]))
        if hasattr(self, f"draw_{name}"):
            return getattr(self, f"draw_{name}")()
        plain = {"int": [*INTEGERS, self.count], "float": REALS, "bool": [False, True]}
        return self.pick(plain[re.match(r"\w+", kind)[0]])

    def pick(self, values):
        return values[self.random.integers(len(values))]

    def rows(self, n):
        shape = n, self.d
        if self.kind in ("binary", "counts"):
            return self.random.integers(2 if self.kind == "binary" else 5, size=shape).astype(self.real)
        X = np.abs(self.random.normal(size=shape) + 5 * self.random.integers(3, size=(n, 1)))
        if self.kind == "odd":  # Copies, a constant column, and units far apart.
            X = X[self.random.integers(n, size=n)] * 10.0 ** self.random.integers(-3, 4, size=self.d)
            X[:, -1] = X[0, -1] if self.d > 1 else X[:, -1]
        return X.astype(self.real)

    def draw_X(self):
        return self.data

    draw_table = draw_batch = draw_X

    def draw_x(self):
        return self.data[:, 0]

    def draw_Y(self):
        return self.rows(self.pick(ROWS))

    def draw_queries(self):
        return self.pick([None, self.draw_Y()])

    def draw_stack(self):
        stack = np.stack([self.rows(self.count) for _ in range(self.pick([1, 3, 18]))])
        return self.pick([stack, stack[:, :, 0]])

    def draw_image(self):
        return np.resize(60 * self.data, (self.count, 3, self.pick([1, 3, 4]))).astype(np.uint8)

    def draw_k(self):
        return self.clusters

    def draw_ks(self):
        return sorted({1, self.clusters})

    def draw_labels(self):
        return self.random.integers(self.clusters, size=self.count)

    draw_a = draw_b = draw_y = draw_labels

    def draw_known(self):
        return np.where(self.random.random(self.count) < 0.7, -1, self.draw_labels())

    def draw_centers(self):
        return self.rows(self.clusters)

    def draw_medoids(self):
        return self.random.permutation(self.count)[: self.clusters]

    def draw_seeds(self):
        return self.pick(["rows", "bins", self.draw_centers()])

    def draw_init(self):
        if self.name == "pam":
            return self.pick(["build", "k-medoids++", "random", self.draw_medoids()])
        if self.name in ("bisecting_kmeans", "kmeans_each"):
            return self.pick(["k-means++", "random"])
        given = self.draw_centers() if re.search("kmeans|kmedians", self.name) else self.draw_labels()
        return self.pick(["k-means++", "random", given])

    def draw_sample_weight(self):
        whole = self.random.integers(3, size=self.count)
        return self.pick([whole, whole * 1e-6, np.exp(3 * self.random.normal(size=self.count))])

    def draw_metric(self):
        return self.pick(sorted(set(METRIC_NAMES) - {"precomputed"}))

    def draw_covariance(self):
        return self.pick((*COVARIANCES, *MCLUST_NAMES))

    def draw_covariances(self):
        return [self.draw_covariance(), self.draw_covariance()]

    def draw_prior(self):
        return "auto"

    def draw_reg_covar(self):
        return self.pick(["auto", 0, 1e-6, 2.0])

    def draw_fixed(self):
        return self.pick(["weights", "means", "covariances", "probs", "rates", "transitions"])

    def draw_noise(self):
        return self.pick([True, *REALS])

    def draw_dof(self):
        return self.pick(["estimate", *REALS])

    def draw_lengths(self):
        return np.unique(self.draw_labels(), return_counts=True)[1]

    def draw_connectivity(self):
        return sparse.csr_array(self.random.random((self.count,) * 2) < 2 / self.count)

    def draw_column(self):
        return int(self.random.integers(self.d))

    def draw_columns(self):
        return sorted({self.draw_column(), self.draw_column()})

    draw_counts = draw_categorical = draw_asymmetric = draw_columns

    def draw_given(self):
        return dict.fromkeys(self.draw_columns(), self.pick(REALS))

    def draw_weights(self):
        return self.random.integers(3, size=self.d)

    def draw_class_weight(self):
        return self.pick(["balanced", {0: 0.0}, {0: 3.0}])

    def draw_cluster_names(self):
        return [f"group {label}" for label in range(self.clusters)]

    def draw_progress(self):
        return self.pick([lambda step: False, lambda step: step.iteration > 1])

    def draw_resp(self):
        return self.random.dirichlet(np.full(self.clusters, 0.1), self.count)

    def draw_fit(self):
        return fm.gmm(self.data, self.clusters, covariance=self.draw_covariance(), rng=0)

    def draw_model(self):
        fit = self.pick([fm.gmm, fm.gmm, fm.student_mixture, fm.bayesian_gmm, fm.mixed_mixture, fm.hmm])
        return fit(self.rows(70), self.clusters, init="random", max_iter=2, rng=0).model

    def draw_stats(self):
        return fm.e_step(self.draw_model(), self.data)

    def draw_state(self):
        return self.draw_centers() if self.name == "minibatch_step" else self.draw_model()

    def draw_result(self):
        fit = self.pick(
            [fm.kmeans, fm.kmedians, fm.pam, fm.dbscan, fm.hdbscan, fm.optics, fm.mean_shift, None]
        )
        options = {"rng": 0} if fit and "rng" in inspect.signature(fit).parameters else {}
        return fit(self.rows(70), 3, **options) if fit else self.draw_model()

    def draw_Z(self):
        return fm.linkage(self.data, self.pick(["ward", "single", "centroid"]))

    def draw_function(self):
        return lambda X, k, fit=self.pick([fm.gmm, fm.kmeans, fm.pam]), **_: fit(X, k, rng=0)  # noqa: B008

    def draw_cluster(self):
        return lambda X: fm.kmeans(X, self.clusters, rng=0)
