"""Writes values.json: generated series, and what other implementations make of them.

pip install -r tests/reference/requirements.txt && python tests/reference/generate.py
"""

import json
from itertools import pairwise
from pathlib import Path

import numpy as np
import pandas as pd
from arch.unitroot import PhillipsPerron
from hmmlearn.hmm import GaussianHMM
from pykalman import KalmanFilter
from scipy import stats
from scipy.interpolate import CubicSpline
from scipy.signal import lfilter, periodogram, savgol_filter
from statsmodels.regression.linear_model import yule_walker
from statsmodels.tsa.arima.model import ARIMA
from statsmodels.tsa.holtwinters import ExponentialSmoothing, SimpleExpSmoothing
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


def hidden_markov(series):
    center, spread = series.mean(), series.var()
    hmm = GaussianHMM(2, n_iter=5, tol=0, init_params="", min_covar=0, covars_prior=0)
    hmm.startprob_, hmm.transmat_ = np.full(2, 0.5), np.array([[0.95, 0.05], [0.05, 0.95]])
    hmm.means_, hmm.covars_ = center + np.array([[-0.5], [0.5]]) * spread**0.5, np.array([[0.5], [1]]) * spread
    hmm.fit(series[:, None])
    parameters = np.concatenate([part.ravel() for part in (hmm.means_, hmm.covars_, hmm.transmat_)])
    return {"regimes": series, "hmm_parameters": parameters, "hmm_states": hmm.predict(series[:, None])}


def holt_winters(series):
    """statsmodels corrects the season against the old level, which equals a factor of gamma * (1 - alpha)."""
    level = series[:24].mean()
    start = {"initial_level": level, "initial_trend": 0, "initial_seasonal": series[:24] - level}
    model = ExponentialSmoothing(
        series[24:], "add", seasonal="add", seasonal_periods=24, initialization_method="known", **start
    )
    return model.fit(smoothing_level=0.3, smoothing_trend=0.1, smoothing_seasonal=0.4 * 0.7, optimized=False).forecast(
        20
    )


def medium_term():
    random = np.random.RandomState(2)
    daily = (50 + 10 * np.sin(np.arange(240) * np.pi / 12) + random.normal(0, 2, 240)).round(3)
    seasonal = np.r_[1, np.zeros(23), -1]
    shocks = lfilter(
        np.convolve([1, -0.4], np.r_[1, np.zeros(23), -0.5]), np.convolve([1, -1], seasonal), random.normal(0, 1, 336)
    )
    airline = (500 + shocks).round(3)
    white = random.normal(0, 1, 200).round(3)
    power = periodogram(white)[1][1:] * np.r_[np.ones(99), 2]
    f = load[:8].var(ddof=1) / load[8:20].var(ddof=1)
    smoothing = SimpleExpSmoothing(load, initialization_method="known", initial_level=load[0])
    return hidden_markov((np.repeat([0, 3, 0, 3], 30) + random.normal(0, 1, 120)).round(3)) | {
        "daily": daily,
        "airline": airline,
        "white": white,
        "t_and_f": [stats.ttest_ind(load[:8], load[8:20]).pvalue, 2 * min(stats.f.cdf(f, 7, 11), stats.f.sf(f, 7, 11))],
        "periodogram": periodogram(load)[1][1:21] / 2,
        "bartlett": stats.kstwobign.sf(10 * np.abs(power.cumsum() / power.sum() - np.arange(1, 101) / 100).max()),
        "es": smoothing.fit().forecast(1),
        "holt_winters": holt_winters(daily),
        "sarima": ARIMA(airline, order=(0, 1, 1), seasonal_order=(0, 1, 1, 24)).fit().forecast(30),
    }


def hybrid():
    ratio = 0.00001 / 0.000784

    def filtered(series):
        kalman = KalmanFilter(1, 1, ratio, 1, initial_state_mean=series[0], initial_state_covariance=1 + ratio)
        return savgol_filter(kalman.filter(series)[0].ravel(), 11, 4)

    center = filtered(load).mean()
    phi, _ = yule_walker(filtered(load), 4, method="mle", result_object=False)
    path = list(filtered(load[-128:]) - center)
    for _ in range(16):
        path.append(phi @ path[:-5:-1])
    return [part.mean() + center for part in np.split(savgol_filter(path[-16:], 11, 4), [4, 8])]


def state_space(inputs, outputs):
    """pykalman's first state is ours before the first step, so it has no output."""
    outputs = np.ma.masked_invalid(np.r_[np.nan, outputs[:7], np.nan, outputs[8:30]])[:, None]
    offsets = np.outer(inputs[:30], [0.6, -0.4])
    kalman = KalmanFilter(
        [[0.8, 0.1], [-0.2, 0.5]], [[1, 0.5]], 0.09 * np.eye(2), [[0.04]], offsets, [0], [0, 0], np.eye(2)
    )
    means, covariances = kalman.smooth(outputs)
    return {
        "smoothed_states": np.c_[means, covariances.reshape(-1, 4)],
        "state_log_likelihood": kalman.loglikelihood(outputs),
    }


values = short_term() | medium_term() | {"hybrid": hybrid()}
values |= state_space(values["white"], values["regimes"])
values["wilcoxon"] = [stats.wilcoxon(values["white"][:count] + 0.2).pvalue for count in (15, 200)]
lines = [f'"{name}": {json.dumps([float(f"{x:.13g}") for x in np.ravel(row)])}' for name, row in values.items()]
Path(__file__).with_name("values.json").write_text("{\n" + ",\n".join(lines) + "\n}\n")
