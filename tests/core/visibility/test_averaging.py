import numpy as np
import pytest

from cetasks.core.visibility.averaging import Bins, Segments, _intervals
from validation.visibility.arrays import arrays
from validation.visibility.simulate import JET, vlba

DATA = arrays(vlba(scans=5).observe(JET, 1e-3))


def test_a_segment_is_one_baseline_in_one_scan():
    segments, records = Segments.find(DATA), DATA.records
    assert (segments.stations, segments.gain_count) == (10, 50)
    assert segments.times == pytest.approx(45 + 7200 * np.arange(5), abs=0.01)
    scan = np.rint((records.time - records.time.min()) / 7200)
    for gains, stations in (segments.first, records.first), (segments.second, records.second):
        assert (gains[segments.of] == (10 * scan + stations)[DATA.record]).all()


def test_long_scans_are_cut_evenly_and_a_pause_ends_an_interval():
    times = np.append(np.arange(0, 1500, 10.0), [1620, 1630])
    assert np.bincount(_intervals(times, 600)).tolist() == [50, 50, 50, 2]


def test_bins_are_weighted_means_within_a_cell():
    segments, uv = Segments.find(DATA), np.array([DATA.u, DATA.v])
    weights = np.random.default_rng(0).uniform(1, 2, len(DATA))
    bins = Bins.cut(segments, uv, weights, np.eye(2) / 5e5)
    assert len(segments) < len(bins) < len(DATA)
    assert (bins.segment[bins.of] == segments.of).all()
    assert np.abs(uv - bins.uv[:, bins.of]).max() < 5e5
    own = bins.of == np.bincount(bins.of).argmax()
    for found, values in (bins.mean(weights * DATA.values), DATA.values), (bins.uv[1], DATA.v):
        assert found[bins.of[own][0]] == pytest.approx(np.average(values[own], 0, weights[own]))
