import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from sklearn.model_selection import LeaveOneGroupOut

from hrvae.config import Config
from hrvae.data.splits import make_folds
from hrvae.errors import HrvaeError


def cohort(n, each=10):
    return np.repeat([f"s{i:02d}" for i in range(n)], each), np.ones(n * each, dtype=bool)


@settings(derandomize=True, deadline=None)
@given(
    st.integers(4, 30), st.integers(2, 12), st.integers(0, 99), st.sampled_from(["subject", "loso"])
)
def test_no_subject_is_on_two_sides_and_all_are_held_out_once(n, folds, seed, split):
    subject, _ = cohort(n)
    usable = np.arange(subject.size) % 7 > 0
    found = make_folds(subject, usable, Config(split=split, folds=folds, seed=seed))
    for fold in found:
        train, validation, test = (set(subject[rows]) for rows in fold)
        assert train and validation and len(train | validation | test) == n
        assert len(train) + len(validation) + len(test) == n
        assert usable[fold.train].all() and usable[fold.validation].all()
    assert sorted(np.concatenate([fold.test for fold in found])) == list(range(subject.size))


def test_leave_one_out_matches_scikit_learn():
    subject, usable = cohort(6)
    theirs = [test.tolist() for _, test in LeaveOneGroupOut().split(subject, groups=subject)]
    assert [f.test.tolist() for f in make_folds(subject, usable, Config(split="loso"))] == theirs


def test_the_random_split_holds_out_the_same_tenth_in_every_fold():
    folds = make_folds(*cohort(10), Config(split="random"))
    assert [tuple(map(len, fold)) for fold in folds] == [(72, 18, 10)] * 5
    validated = np.concatenate([fold.validation for fold in folds])
    assert sorted([*validated, *folds[3].test]) == list(range(100))


def test_reserved_subjects_are_in_no_fold_of_any_seed_until_the_end():
    subject, usable = cohort(12)
    (final,) = make_folds(subject, usable, Config(split="reserved", reserve=0.25))
    assert len(set(subject[final.test])) == 3
    for seed in range(5):
        for fold in make_folds(subject, usable, Config(reserve=0.25, seed=seed)):
            assert not set(np.concatenate(fold)) & set(final.test)


def test_one_subject_is_refused_with_the_way_out():
    with pytest.raises(HrvaeError, match="--split random"):
        make_folds(*cohort(1), Config())
