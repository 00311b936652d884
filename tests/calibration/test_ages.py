"""Numbers, lengths and weights at age, against arithmetic that is written out here."""

import pickle
import warnings

import numpy as np
import pandas as pd
import pytest
from numpy.testing import assert_allclose

import calibmodels as cm

HAULS = pd.DataFrame({"year": 2009, "station": [1, 2, 3, 4, 5], "stratum": list("AAABB")})
AREAS = {"A": 300, "B": 100}
AT_LENGTH = np.array([[4, 2], [0, 6], [2, 1], [10, 0], [2, 4]])  # tows by the lengths 20 and 30
CATCHES = pd.DataFrame({"station": np.repeat([1, 2, 3, 4, 5], 2), "length": [20, 30] * 5, "count": AT_LENGTH.ravel()})
AGES = pd.DataFrame({"year": 2009, "length": [20, 20, 30, 30], "age": [1, 2, 2, 3], "count": [3, 1, 2, 3]})
KEY = np.array([[3 / 4, 1 / 4, 0], [0, 2 / 5, 3 / 5]])


def quietly(*tables, **options):
    with warnings.catch_warnings():
        warnings.simplefilter("ignore", cm.DataWarning)
        return cm.survey_index(*tables, **options)


def test_numbers_at_age_and_their_covariance_are_those_of_a_derivation_by_hand():
    index = cm.survey_index(CATCHES, HAULS, AREAS, ages=AGES)
    # At 20 cm, 3/4 × 2 + 1/4 × 6 = 3 fish a tow; at 30 cm, 3/4 × 3 + 1/4 × 2 = 2.75.
    assert_allclose(index.at_age["estimate"], [2.25, 0.75 + 1.1, 1.65])

    by_age = AT_LENGTH @ KEY
    tows = 0.75**2 * np.cov(by_age[:3].T) / 3 + 0.25**2 * np.cov(by_age[3:].T) / 2
    multinomial = [np.diag(shares) - np.outer(shares, shares) for shares in KEY]
    key = 3**2 * multinomial[0] / (4 - 1) + 2.75**2 * multinomial[1] / (5 - 1)
    assert_allclose(index.at_age["sampling_variance"], np.diag(tows))
    assert_allclose(index.at_age["key_variance"], np.diag(key))
    assert_allclose(index.at_age["se"] ** 2, np.diag(tows + key))
    assert_allclose(index.cov("at_age"), tows + key, atol=1e-12)
    assert_allclose(index.at_age["mean_length"], [20, (0.75 * 20 + 1.1 * 30) / 1.85, 30])
    assert index.aged.loc[2009].tolist() == [9, 0, 0, False]


def test_an_index_at_age_is_saved_whole():
    index = cm.survey_index(CATCHES, HAULS, AREAS, ages=AGES, weight=cm.length_weight(a=1e-5, b=3))
    reopened = pickle.loads(pickle.dumps(index))
    pd.testing.assert_frame_equal(reopened.at_age, index.at_age)
    pd.testing.assert_frame_equal(reopened.aged, index.aged)
    pd.testing.assert_frame_equal(reopened.cov("at_age"), index.cov("at_age"))


def test_a_year_with_no_ages_is_an_error():
    hauls = pd.concat([HAULS, HAULS.assign(year=2010)])
    catches = pd.concat([CATCHES.assign(year=2009), CATCHES.assign(year=2010)])
    with pytest.raises(cm.InputError, match=r"none was aged in 1 year \(first: year=2010\).*without_ages='pool'"):
        cm.survey_index(catches, hauls, AREAS, ages=AGES)
    assert quietly(catches, hauls, AREAS, ages=AGES, without_ages="blank").at_age.loc[2010].isna().all(axis=None)
