import numpy as np
import pytest
from scipy import stats

from rllib_m4mr.evaluation.intervals import bootstrap_interval
from rllib_m4mr.evaluation.scorecard import MethodRuns, make_scorecard, scorecard_table
from rllib_m4mr.evaluation.tables import ReportColumn, ReportTable


def width(interval):
    return interval.high - interval.low


def test_with_one_seed_it_is_scipys_percentile_interval():
    values = np.random.default_rng(1).exponential(size=200)
    theirs = stats.bootstrap([values], np.mean, method="percentile", random_state=1)
    ours = bootstrap_interval(values[None], range(200))
    assert (ours.low, ours.high) == pytest.approx(theirs.confidence_interval, abs=0.01)


def test_it_is_as_wide_as_seeds_and_cases_together_make_the_mean_vary():
    rng = np.random.default_rng(2)
    of_seed, of_case = rng.normal(0, 1, (40, 1)), rng.normal(0, 2, (1, 160))
    standard_error = np.sqrt(of_seed.var() / 40 + of_case.var() / 160)
    interval = bootstrap_interval(of_seed + of_case, range(160))
    assert width(interval) == pytest.approx(2 * 1.96 * standard_error, rel=0.05)


def test_copies_of_a_case_in_its_cluster_add_no_confidence():
    values = np.random.default_rng(3).normal(size=(1, 30))
    copied = bootstrap_interval(values.repeat(9, axis=1), np.arange(30).repeat(9).tolist())
    assert width(copied) == pytest.approx(width(bootstrap_interval(values, range(30))))


def test_a_small_gain_on_every_case_shows_in_the_paired_interval_alone():
    hard = np.random.default_rng(4).random((1, 50))
    runs = {
        "exact": MethodRuns("optimum", 0 * hard, 1),
        "weak": MethodRuns("classical", hard + 1, 1),
        "strong": MethodRuns("classical", hard, 1),
        "mine": MethodRuns("reinforcement", hard - [[0.01], [0.03]], 1, [5, 6], [10, 30]),
    }
    card = make_scorecard("regret", runs, range(50), seed_count=2)
    mine, strong = card.methods["mine"], card.methods["strong"]
    assert (card.best_classical, list(card.methods)) == (
        "strong",
        ["exact", "mine", "strong", "weak"],
    )
    assert mine.high > strong.low
    paired = mine.minus_best_classical
    assert (paired.low, paired.mean, paired.high) == pytest.approx((-0.03, -0.02, -0.01))
    assert strong.per_seed == [pytest.approx(hard.mean())] * 2
    assert "| -0.0200 (-0.0300 to -0.0100) | 20 |" in scorecard_table(card, "").as_markdown()


def test_names_stay_text_in_markdown_and_latex():
    table = ReportTable("50%", [ReportColumn("a", "A")], [["[a|b]_<i>\n\\x{&} -1 kmb-1"]])
    assert table.as_markdown().splitlines()[-1] == r"| \[a\|b\]\_&#60;i&#62; \\x{&#38;} -1 kmb-1 |"
    row = r"{[}a\textbar{}b]\_\textless{}i\textgreater{} \textbackslash{}x\{\&\} $-$1 kmb-1 \\"
    assert {r"\caption{50\%}", row} <= set(table.as_latex().splitlines())
