"""Goals, and the choice of sizes to simulate, with formulas in place of planner and simulator."""

import math
from types import SimpleNamespace

import pytest
from hypothesis import given
from hypothesis import strategies as st

from onehop import InputError
from onehop.kinds.designer import POSITION_SCORES
from onehop.studies.design.goals import Goal, check_goals, parse_goal
from onehop.studies.design.planner import Proposal
from onehop.studies.design.search import Brief, SizeSearch
from onehop.studies.design.trials import RunMeasures


def designed(goals, measure, guess=10, most=None, any_one_dead=False):
    """`measure(count, seed, dead)` gives a run's values. A grid does as well with twice as many."""
    goals, runs = list(map(parse_goal, goals)), []

    def proposal(origin):
        return lambda n: Proposal(origin, range(n), (0, 0), True, tuple(f"s{i}" for i in range(n)))

    def run(assessments, deaths):
        for each in assessments:
            count = each.count / (2 if each.proposal.origin == "grid" else 1)
            for dead in deaths(each):
                runs.extend((each.stage, seed) for seed in each.seeds)
                values = [measure(count, seed, dead) for seed in each.seeds]
                each.runs[dead] = [RunMeasures(v, {}, {}, []) for v in values]

    planner = SimpleNamespace(
        most=500,
        fewest=1,
        first_guess=lambda ceiling: min(guess, ceiling),
        designed=proposal("designed"),
        grid=proposal("grid"),
        runners_up=lambda count: [],
    )
    headline = next((goal for goal in goals if not goal.is_cost), Goal("gospa", "<=", 1.0))
    brief = Brief(goals, headline, None, most, any_one_dead, 4, 1)
    search = SizeSearch(brief, planner, SimpleNamespace(run=run), lambda each: None)
    search.search(usual_count=guess)
    search.confirm()
    return search, runs


@given(st.integers(1, 39), st.integers(5, 60), st.floats(0.5, 3))
def test_the_fewest_that_meet_a_goal_are_found_in_a_few_tries(answer, guess, power):
    search, _ = designed(
        ["gospa<=1"], lambda n, *_: {"gospa": ((answer - 0.5) / n) ** power}, guess
    )
    assert search.confirmed.count == answer
    assert len(search.tried) <= 10


@given(st.integers(2, 39), st.integers(20, 60))
def test_a_cliff_is_found_too(answer, guess):
    search, _ = designed(["within>=0.9"], lambda n, *_: {"within": float(n >= answer)}, guess)
    assert search.confirmed.count == answer


def test_a_layout_that_was_lucky_in_the_search_is_caught_on_fresh_seeds():
    search, runs = designed(["gospa<=1"], lambda n, seed, _: {"gospa": (7.5 + 2 * (seed > 99)) / n})
    assert [each.count for each in search.confirmations] == [8, 9, 10]
    searched = {seed for stage, seed in runs if stage == "search"}
    confirming = [seed for stage, seed in runs if stage == "confirmation"]
    assert searched.isdisjoint(confirming) and len(set(confirming)) == len(confirming)


def test_every_death_is_simulated_and_not_only_the_feared_ones():
    search, _ = designed(
        ["gospa<=1"], lambda n, _, dead: {"gospa": (7.5 + (dead == "s6")) / n}, any_one_dead=True
    )
    assert search.confirmed.count == 9
    assert set(search.confirmed.runs) == {"", *(f"s{n}" for n in range(9))}


def test_the_search_gives_up_once_sensors_stop_helping():
    search, _ = designed(["gospa<=0.1"], lambda n, *_: {"gospa": 1 + 0.1 / n})
    assert search.levelled_off and max(n for _, n in search.tried) == 20
    assert not search.confirmed.meets([parse_goal("gospa<=0.1")])


def test_a_limit_on_sensors_is_kept():
    search, _ = designed(["gospa<=1"], lambda n, *_: {"gospa": 20 / n}, most=12)
    assert search.confirmed.count == 12


def test_more_sensors_are_taken_if_they_lengthen_life():
    search, _ = designed(
        ["gospa<=1", "lifetime_days>=110"], lambda n, *_: {"gospa": 8 / n, "lifetime_days": 10 * n}
    )
    assert 11 <= search.confirmed.count <= 12


def test_a_budget_alone_buys_as_many_sensors_as_it_can():
    search, _ = designed(["bytes<=750"], lambda n, *_: {"gospa": 1 / n, "bytes": 100 * n}, 20)
    assert search.confirmed.count == 7


@pytest.mark.parametrize("text", ["within>=0.95", " within ≥ 95 % ", "accuracy.within>=.95"])
def test_a_goal_can_be_written_in_several_ways(text):
    assert parse_goal(text) == Goal("within", ">=", 0.95)


@pytest.mark.parametrize(
    ("text", "message"),
    [
        ("gospa", "in quotes"),
        ("gospa=0.3", "<= or >="),
        ("gospa<=nan", "not a number"),
        ("gospa<=-1", "not a number from 0"),
        ("gopsa<=0.3", "did you mean 'gospa'"),
        ("gospa>=0.3", "a lower gospa is better"),
        ("within>=95", "a share from 0 to 1"),
    ],
)
def test_a_bad_goal_is_explained(text, message):
    with pytest.raises(InputError, match=message):
        check_goals([parse_goal(text)], POSITION_SCORES)


def test_a_score_that_no_run_gave_meets_nothing():
    goal = parse_goal("rmse<=1")
    assert not goal.holds(math.nan) and goal.shortfall(math.nan) > 0
