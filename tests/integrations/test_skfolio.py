"""skfolio hands a clusterer the distances between assets."""

import numpy as np
import pandas as pd
import pytest
from sklearn.metrics import adjusted_rand_score

import torchsponge as ts

optimization = pytest.importorskip("skfolio.optimization")
GROUPS = np.repeat([0, 1, 2], [9, 7, 6])


def nested(**options):
    generator = np.random.default_rng(0)
    returns = generator.normal(size=(400, 3))[:, GROUPS] + generator.normal(size=(400, len(GROUPS)))
    estimator = ts.SignedSpectralClustering(3, **options)
    model = optimization.NestedClustersOptimization(clustering_estimator=estimator, cv="ignore")
    return model.fit(pd.DataFrame(returns / 100).add_prefix("asset "))


def test_nested_clusters_optimization_finds_the_groups():
    model = nested(meaning="distance")
    assert adjusted_rand_score(GROUPS, model.clustering_estimator_.labels_) == 1
    assert model.weights_.sum() == pytest.approx(1)
    distances = model.distance_estimator_.distance_
    assert (
        model.clustering_estimator_.predict(distances) == model.clustering_estimator_.labels_
    ).all()


def test_without_meaning_a_warning_names_it():
    with pytest.warns(ts.SpongeWarning, match='meaning="distance" in SignedSpectralClustering'):
        nested()
