import datetime

import duckdb
import narwhals as nw
import numpy as np
import pyarrow as pa
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy import stats
from scipy.optimize import approx_fprime

from spark_npmle.kinds.groups.maths._hashes import binomial, uniform
from spark_npmle.kinds.groups.maths._likelihood import Outcomes, log_likelihood
from spark_npmle.kinds.groups.maths._past import PeriodCounts, past_of
from spark_npmle.kinds.groups.maths._timeline import HALF_LIVES, Timeline, without_strays
from spark_npmle.kinds.groups.steps._names import name_hashes, name_records, names_in
from spark_npmle.kinds.groups.steps._periods import period_name, with_periods
from spark_npmle.kinds.groups.steps._shards import CELLS, sorted_cells

from support import examples, frame


@pytest.mark.parametrize("trials", [1, 2, 7, 60, 200])
def test_a_binomial_draw_is_scipys_quantile(trials):
    draws = uniform(np.arange(5000), 1)
    found = binomial(np.full(draws.size, trials), 0.1, draws)
    assert found.tolist() == stats.binom.ppf(draws, trials, 0.1).tolist()
    assert stats.kstest(draws, "uniform").pvalue > 0.01


def test_a_binomial_of_many_trials_has_the_right_mean_and_variance():
    found = binomial(np.full(20_000, 10**6), 0.1, uniform(np.arange(20_000), 2))
    assert (found.mean(), found.std()) == pytest.approx((1e5, 300), abs=8)


def test_the_likelihoods_derivatives_are_its_finite_differences():
    random, group = np.random.default_rng(0), np.array([0, 0, 1, 1, 1])
    outcomes = Outcomes(group, *random.random((3, 5)), random.random(2))
    x = random.random(7) + 0.1
    _, by_own, by_total, by_spare = log_likelihood(outcomes, x[:5], x[5:])
    expected = approx_fprime(x, lambda y: log_likelihood(outcomes, y[:5], y[5:])[0])
    found = np.append(by_own + by_total[group] * outcomes.weight, by_spare)
    assert found == pytest.approx(expected, abs=1e-5)


def test_the_past_is_the_decayed_sum_of_only_the_earlier_periods():
    count, period = np.array([4, 2, 100, 100]), np.array([0, 1, 2, 2])
    counts = PeriodCounts(np.array([0, 3, 4]), period, [count], count, np.zeros(2, int), np.ones(2))
    past = past_of(counts, Timeline(np.arange(3), np.ones(3), 0), 2)
    expected = [4 * 0.5 ** (1 / half_life) + 2 for half_life in HALF_LIVES]
    assert past.decayed(past.terms)[0, : past.width] == pytest.approx(expected)
    assert not past.terms[1].any()


def test_after_a_friday_of_a_log_without_weekends_the_like_days_are_mondays():
    days = np.array([number for number in range(19) if number % 7 < 5])
    like = Timeline(days, np.ones(days.size), 7).weights(days.size)[:, -1]
    assert days[like > 0].tolist() == [0, 7, 14]


@pytest.mark.parametrize(
    ("numbers", "tokens", "kept"),
    [
        ([0, 900, 901], [3, 500, 500], [900, 901]),
        ([900, 901, 5000, 10**6], [500, 500, 1, 1], [900, 901]),
        ([900, 10**6], [4, 1], [900]),
        ([900, 901, 1266], [500, 500, 400], [900, 901, 1266]),
        ([900, 901, 905], [500, 500, 1], [900, 901, 905]),
        ([*range(500), 600], [50] * 500 + [1], [*range(500)]),
        ([0, 50], [1, 1], [0, 50]),
    ],
)
def test_strays_are_both_few_and_far(numbers, tokens, kept):
    assert numbers[without_strays(np.array(numbers), np.array(tokens, float))] == kept


@settings(max_examples=60)
@given(st.lists(st.none() | st.text(min_size=1, max_size=60), min_size=1, unique=True))
def test_names_come_back_from_their_records_in_the_order_of_their_hashes(names):
    column = pa.chunked_array([["cut off", *names]], pa.string())[1:]
    hashes = name_hashes(column, 0)
    assert np.unique(hashes).size == len(names)
    assert name_hashes(column[:1], 0) == hashes[0]
    assert (
        names_in(name_records(column, 0)[::-1]).to_pylist()
        == column.take(np.argsort(hashes)).to_pylist()
    )


@pytest.mark.parametrize("scale", [1, 2**28])
def test_cells_are_sorted_and_summed_however_wide_their_keys(scale):
    group, symbol, period = np.random.default_rng(0).integers(0, 5, (3, 400)) * scale
    found = sorted_cells(CELLS.records(group=group, symbol=symbol, period=period, count=1))
    keys, counts = np.unique(np.column_stack([group, symbol, period]), axis=0, return_counts=True)
    assert found.tolist() == [(*key, n) for key, n in zip(keys.tolist(), counts, strict=True)]


@pytest.mark.parametrize("unit", ["hour", "day", "week", "month", "year"])
def test_a_period_starts_where_pythons_calendar_says(unit, engine, request):
    times = [*examples(st.datetimes(), 60), datetime.datetime.min, datetime.datetime.max]
    for year in (1900, 1969, 1970, 2000, 2024):
        for start in (datetime.datetime(year, month, 1) for month in (1, 3)):
            times += [start, start - datetime.timedelta(seconds=1)]
    seconds = [(t - datetime.datetime(1970, 1, 1)) // datetime.timedelta(seconds=1) for t in times]
    columns = {"time": seconds, "at": list(range(len(times)))}
    if engine == "spark":
        rows = frame(request.getfixturevalue("spark"), **columns)
    else:
        rows = duckdb.from_arrow(pa.table(columns))
    found = with_periods(nw.from_native(rows), unit).sort("at").collect()["period"].to_list()
    starts = [t - datetime.timedelta(t.weekday() * (unit == "week")) for t in times]
    length = {"hour": 13, "month": 7, "year": 4}.get(unit, 10)
    assert [period_name(n, unit) for n in found] == [t.isoformat()[:length] for t in starts]
