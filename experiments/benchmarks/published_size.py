"""The size of Musaeus et al. (2019), simulated: 369 people x 120 epochs, three measures, leave-one-out."""

import time

from sklearn.pipeline import make_pipeline

import fcml
from fcml.classifiers import pca_multinomial
from fcml.datasets import simulate_resting
from fcml.features import SpectralConnectivity

if __name__ == "__main__":
    cohort = simulate_resting({"control": 135, "MCI": 117, "AD": 117}, n_epochs=120, sfreq=200)
    start = time.perf_counter()
    for measure in ("coh2", "imcoh_abs", "wpli"):
        fcml.evaluate(
            make_pipeline(SpectralConnectivity(measure, sfreq=200), pca_multinomial()), cohort.X, cohort.y, cv="loo"
        )
    print(time.perf_counter() - start)
