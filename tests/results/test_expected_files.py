"""Expected figures as R and pandas save them."""

from pathlib import Path

import pytest

SUMMARY = """scenario,design,patients,metric,treatment,estimate,mcse
1,urn,20,allocation,1,0.4,0.0
1,urn,20,failures,,5.5,0.0
2,urn,50,failures,,13.5,0.0
"""


@pytest.fixture
def check(cli):
    def check(text, status=0):
        Path("summary.csv").write_text(SUMMARY)
        Path("expected.csv").write_text(text)
        return cli("check", ".", "expected.csv", status=status)

    return check


@pytest.mark.parametrize(
    "text",
    [
        '"","patients","metric","treatment","expected","mcse"\n'
        '"1",NA,"allocation",1,0.4,NA\n"2",50,"failures",NA,13.5,0.01\n',
        '"patients" "metric" "treatment" "expected"\n'
        '"1" NA "allocation" 1 0.4\n"2" 50 "failures" NA 13.5\n',
        ",Unnamed: 0,patients,metric,treatment,expected\n"
        "0,0,,allocation,1.0,0.4\n1,1,50.0,failures,,13.5\n",
    ],
)
def test_row_names_and_blanks(check, text):
    said = check(text)
    assert "2 of 2" in said.out and not said.err
    assert "1 of 2" in check(text.replace("13.5", "5.5"), status=1).out


def test_a_missing_figure_names_the_cell_that_is_the_cause(check):
    said = check("design,patients,metric,expected\nurn.,20,failures,5.5\n", status=1)
    assert "no design is 'urn.'; did you mean 'urn'" in said.out


def test_an_extra_column_is_named_and_a_misspelled_one_refused(check):
    assert "'source'" in check("patients,metric,expected,source\n20,failures,5.5,Table 2\n").err
    said = check("patients,metric,expected,tolerence\n20,failures,5.5,0.1\n", status=2)
    assert "did you mean 'tolerance'" in said.err
