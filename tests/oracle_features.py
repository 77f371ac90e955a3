"""The features and their refinement as the manual gives them, one window at a time.

Like `oracle`, it imports nothing from xcpd. Signals are ``(samples, channels)``, with no padding.
"""

import itertools

import numpy as np


def standardised(signal):
    return (signal - np.nanmean(signal, axis=0)) / np.nanstd(signal, axis=0)


def window_starts(n, window, step):
    return np.arange(0, n - step + 1, step) - (window - step) // 2


def complete(frames):
    frames = np.array(frames)
    return frames[~np.isnan(frames).any(axis=1)]


def motion(signal, window, step):
    signal, length = standardised(signal), max(2, round(0.08 * window))
    jolts = np.full(signal.shape, np.nan)
    for i, j in np.argwhere(~np.isnan(signal)):
        near = signal[max(0, i - length // 2) : i - length // 2 + length, j]
        jolts[i, j] = signal[i, j] - np.nanmean(near)
    frames = []
    for start in window_starts(len(signal), window, step):
        part = slice(max(0, start), start + window)
        counts = (~np.isnan(signal[part])).sum(axis=0)
        if counts.min() >= max(2, len(signal[part]) // 4):
            frames.append([np.nanmean(signal[part], 0), *np.nanstd([signal[part], jolts[part]], 1)])
    mean, swing, jolt = np.swapaxes(frames, 0, 1)
    usual_swing, usual_jolt = (np.sqrt((x**3).mean(0) / x.mean(0)) for x in (swing, jolt))
    swing, jolt = swing / usual_swing, jolt / usual_jolt
    jolt += np.minimum(1, (2 * jolt.min(0)) ** 2) * (swing - jolt)
    posture = 2.4 * (mean - mean.mean(0)) / np.hypot(usual_swing, 4 * mean.std(0))
    features = np.hstack([posture, 0.4 * np.tanh(2 * swing), 1.65 * np.tanh(0.7 * jolt)])
    return features / np.sqrt(signal.shape[1])


def bridged(signal, longest):
    signal = signal.copy()
    for channel in signal.T:
        for a, b in itertools.pairwise(np.flatnonzero(~np.isnan(channel))):
            if b - a - 1 <= longest:
                channel[a : b + 1] = np.linspace(channel[a], channel[b], b - a + 1)
    return signal


def spectrogram(signal, window, step, band_starts):
    signal, frames = bridged(standardised(signal), window // 4), []
    taper = np.hanning(window + 2)[1:-1, None]
    waves = np.exp(-2j * np.pi * np.outer(range(window // 2 + 1), range(window)) / window)
    for start in window_starts(len(signal), window, step).clip(0, len(signal) - window):
        power = np.abs(waves @ (signal[start : start + window] * taper)) ** 2 / window
        frames.append(np.ravel([band.sum(axis=0) for band in np.split(power, band_starts[1:])]))
    power = complete(frames).reshape(-1, len(band_starts), signal.shape[1])
    usual = power.mean(axis=0)
    logs = np.log(power + 0.5 * usual + 1e-4 * usual.max(axis=0)).reshape(len(power), -1)
    return ((logs - logs.mean(0)) / np.maximum(logs.std(0), 0.05)).clip(-2, 2)


def _favour(stretch, low, high, order):
    """For each sample, twice the log-likelihood ratio of the right flank's model to the left's."""
    total, times = np.zeros(len(stretch)), np.arange(len(stretch))
    for channel in stretch.T:
        padded = np.concatenate([np.full(order, np.nan), channel])
        inputs = np.array([[1, *padded[t : t + order]] for t in times])
        usable = ~np.isnan(inputs.sum(axis=1) + channel)
        flanks = usable & (times < low), usable & (times >= high)
        if min(flank.sum() for flank in flanks) <= order + 1:
            continue
        squares = [
            (channel - inputs @ np.linalg.lstsq(inputs[flank], channel[flank])[0]) ** 2
            for flank in flanks
        ]
        variances = [
            s[f].sum() / (f.sum() - order - 1) for s, f in zip(squares, flanks, strict=True)
        ]
        ridge = 0.01 * max(variances)
        left, right = (
            np.log(v + ridge) + (s + ridge) / (v + ridge)
            for s, v in zip(squares, variances, strict=True)
        )
        total[usable] += (left - right)[usable]
    return total


def refined(signal, positions, reach, order, min_size, jump):
    edges, moved = [0, *positions, len(signal)], [0]
    for before, position, after in zip(edges, edges[1:], edges[2:], strict=False):
        low = max(position - reach, (before + position) // 2, moved[-1] + min_size)
        high = min(position + reach, (position + after) // 2, after - min_size)
        moved.append(position)
        if not low <= position <= high or low == high:
            continue
        start, stop = max(before, low - 8 * reach), min(after, high + 8 * reach)
        lags = min(order, (low - start) // 4, (stop - high) // 4)
        favour = np.zeros(len(signal))
        favour[start:stop] = _favour(signal[start:stop], low - start, high - start, lags)
        evidence = np.array([-favour[start:low].mean(), favour[high:stop].mean()])
        if evidence.min() <= 0:
            continue
        places = np.arange(low, high + 1)
        distance = np.abs(places - position)
        losses = np.array([favour[low:t].sum() for t in places]) + 1e-9 * distance
        best = places[losses.argmin()]
        near = [
            -favour[max(start, best - reach) : best].mean(),
            favour[best : min(stop, best + reach)].mean(),
        ]
        if (near < 0.6 * evidence).any():
            losses = np.where(
                distance > reach / 2, np.inf, losses + 0.9 * evidence.min() * distance
            )
        moved[-1] = int(places[np.where(places % jump, np.inf, losses).argmin()])
    return moved[1:]
