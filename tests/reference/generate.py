"""Writes values.json: generated series, and what other implementations make of them.

pip install -r tests/reference/requirements.txt && python tests/reference/generate.py
"""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from arch.unitroot import PhillipsPerron
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.statespace.structural import UnobservedComponents
from statsmodels.tsa.stattools import acf

random = np.random.RandomState(1)
load = (50 + 10 * np.sin(np.arange(200) / 15) + random.normal(0, 3, 200)).round(3)
arma_series = (100 + lfilter([1, 0.4], [1, -0.7], random.normal(0, 1, 600))).round(3)
walk = (100 + lfilter([1, 0.3], [1, -0.5], random.normal(0, 1, 600)).cumsum()).round(3)


def spline_end(points):
    edges = [block * 30 // points for block in range(points + 1)]
    blocks = list(pairwise(edges))
    centers = [(start + end - 1) / 2 for start, end in blocks]
    spline = CubicSpline(centers, [load[-30:][start:end].mean() for start, end in blocks], bc_type="natural")
    return spline(centers[-1]) + spline(centers[-1], 1) * (29 - centers[-1])


def autoregression():
    phi, _ = yule_walker(load, 16, method="mle", result_object=False)
    path = list(load - load.mean())
    for _ in range(12):
        path.append(phi @ path[:-17:-1])
    return np.array(path[-12:]) + load.mean()


def local_level():
    holed = load.copy()
    holed[40:45] = np.nan
    smoothed = UnobservedComponents(holed, "local level", use_exact_diffuse=True).smooth([1.0, 0.25])
    return smoothed.smoothed_state[0][~np.isnan(holed)]


def short_term():
    ema = pd.Series([load[:30].mean(), *load[30:]]).ewm(span=30, adjust=False).mean().to_numpy()
    lags = [(k, max(k // 2, 1)) for k in range(1, 31)]
    return {
        "load": load,
        "arma_series": arma_series,
        "walk": walk,
        "acf": acf(load, nlags=10),
        "sma": pd.Series(load).rolling(30).mean().dropna(),
        "ema": ema,
        "ewma": pd.Series(load).ewm(alpha=0.1, adjust=False).mean().tail(1),
        "spline": [spline_end(3), spline_end(7)],
        "two_point": [ema[-1] + k * (ema[-1] - ema[-1 - q]) / q for k, q in lags],
        "linear": np.polyval(np.polyfit(np.arange(30), load[-30:], 1), np.arange(30, 42)),
        "ar": autoregression(),
        "arima_101": ARIMA(arma_series, order=(1, 0, 1)).fit().forecast(12),
        "arima_111": ARIMA(walk, order=(1, 1, 1)).fit().forecast(12),
        "phillips_perron": [PhillipsPerron(series, lags=6).stat for series in (arma_series, walk)],
        "local_level": local_level(),
    }


values = short_term()
lines = [f'"{name}": {json.dumps([float(f"{x:.13g}") for x in np.ravel(row)])}' for name, row in values.items()]
Path(__file__).with_name("values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
